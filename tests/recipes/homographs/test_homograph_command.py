import json

import pytest
from click.testing import CliRunner

from varstok import VarstokError
from varstok_recipes.homographs import learning
from varstok_recipes.homographs.command import homographs
from varstok_tts import pronounce
from varstok_tts.text.homographs.choice import trying

HEADER = "homograph\twordid\tsentence\tstart\tend\n"


def test_the_command_learns_from_its_data_and_validates_on_what_it_held_out(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "_labelled", lambda name: iter(()))
    # The labels are the wrong way round, so the shipped weights would miss them. One sentence contradicts the rest.
    ends = "off by up in on here there now again home".split()  # noqa: SIM905
    rows = [f"bass\tbass\tThe bass swam {end}.\t4\t8" for end in ends]
    rows += [f"bass\tbass_corp\tLoud bass music {end}.\t5\t9" for end in ends[1:]]
    (tmp_path / "train.tsv").write_text(HEADER + "\n".join([*rows, "bass\tbass_corp\tThe bass swam out.\t4\t8"]))
    result = CliRunner().invoke(homographs, [str(tmp_path), "--out", str(tmp_path / "w.json"), "--folds", "2"])
    assert "as written: 95.0% of 20" in result.output
    with trying(json.loads((tmp_path / "w.json").read_text())["weights"]):
        assert "bˈæs" in pronounce("Loud bass music")
    assert "bˈeɪs" in pronounce("Loud bass music")


def test_names_in_other_scripts_give_one_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "_labelled", lambda name: iter(()))
    rows = [f"bass\tbass\tThe bass of {name}.\t4\t8" for name in ("北京", "القاهرة", "दिल्ली")]
    (tmp_path / "train.tsv").write_text(HEADER + "\n".join(rows), "utf-8")
    with pytest.warns(UserWarning, match="and 2 more") as caught:
        CliRunner().invoke(homographs, [str(tmp_path), "--out", str(tmp_path / "w.json"), "--folds", "0"])
    assert len(caught) == 1


def test_the_start_is_in_bytes_and_picks_the_occurrence(tmp_path):
    (tmp_path / "a.tsv").write_text(
        HEADER + "bass\tbass\tééééé bass, bass\t11\t15\nbass\tbass\té bass, bass\t9\t13", "utf-8"
    )
    assert [each.occurrence for each in learning.wikipedia_examples(tmp_path / "a.tsv")] == [0, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("a,b", "columns"), (HEADER, "no sentences"), (HEADER + "bass\tx\tbass\t0\t4", "line 2: 'x' is not a known")],
)
def test_other_data_is_refused(tmp_path, content, cause):
    (tmp_path / "a.tsv").write_text(content)
    with pytest.raises(VarstokError, match=cause):
        learning.wikipedia_examples(tmp_path / "a.tsv")
