import json
import shutil

import pytest
import soundfile

from varstok import Tokens, VarstokError
from varstok.model_folder import save_codec
from varstok.plot import plot_tokens


@pytest.fixture
def run(cli, tiny_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: cli(*arguments, "--model", tiny_folder)


@pytest.mark.parametrize(("name", "options"), [("a b é.vtok", []), ("a.json", []), ("a", ["--json"])])
def test_a_file_round_trips(name, options, run, clips, tmp_path):
    assert run("encode", clips[0], "--out", name, "--rate", 40, *options)[0] == 0
    assert Tokens.load(name).rate == pytest.approx(40, rel=0.03)
    if not name.endswith(".vtok"):
        assert json.loads((tmp_path / name).read_text())["ids"] == Tokens.load(name).ids.tolist()
    assert run("decode", name, "--out", "out.wav")[0] == 0
    assert soundfile.info("out.wav").frames == round(soundfile.info(clips[0]).frames * 1.5)


def test_a_folder_keeps_its_layout_and_names_what_it_skips(run, clips, tmp_path):
    (tmp_path / "in/deep").mkdir(parents=True)
    shutil.copy(clips[0], "in/one.take.flac")
    shutil.copy(clips[1], "in/deep/two.flac")
    (tmp_path / "in/broken.wav").write_text("not audio")
    status, _, error = run("encode", "in", "--out", "tokens")
    assert status == 1
    assert all(part in error for part in ["skipped in/broken.wav", "3/3", "1 of 3 files"])
    assert run("decode", "tokens", "--out", "audio")[0] == 0
    written = sorted(str(path.relative_to(tmp_path)) for path in (tmp_path / "audio").rglob("*.*"))
    assert written == ["audio/deep/two.wav", "audio/one.take.wav"]


def test_outputs_that_would_overwrite_each_other_or_the_input_are_refused(run, clips, tmp_path):
    shutil.copy(clips[0], "a.flac")
    shutil.copy(clips[0], "a.ogg")
    assert "would both become" in run("encode", ".", "--out", "tokens")[2]
    assert "is an input" in run("encode", "a.flac", "--out", "./a.flac")[2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.flac", "a.ogg"]


def test_a_round_trip_within_one_folder_keeps_the_recordings(run, speech, tmp_path):
    (tmp_path / "takes").mkdir()
    soundfile.write("takes/a.wav", speech[:4800], 24_000)
    before = (tmp_path / "takes/a.wav").read_bytes()
    assert run("encode", "takes", "--out", "takes", "--variant", "optimal")[0] == 0
    shutil.copyfile("takes/a.vtok", "copy")  # with no stamp, but a checksum
    shutil.move("copy", "takes/a.vtok")
    assert run("encode", "takes", "--out", "takes")[0] == 0
    assert "--force" in run("decode", "takes", "--out", "takes")[2]
    with pytest.raises(VarstokError, match="force"):
        Tokens.load("takes/a.vtok").save("takes/a.wav")
    assert (tmp_path / "takes/a.wav").read_bytes() == before


def test_a_refused_decoding_leaves_the_old_output(run, cli, clips, tiny_codec, tmp_path):
    run("encode", clips[0], "--out", "a.vtok")
    save_codec(tiny_codec(seed=1), "other")
    run("decode", "a.vtok", "--out", "out.wav")
    old = (tmp_path / "out.wav").read_bytes()
    assert "another model" in cli("decode", "a.vtok", "--out", "out.wav", "--model", "other")[2]
    assert "not a token file" in run("decode", clips[0], "--out", "out.wav")[2]
    assert (tmp_path / "out.wav").read_bytes() == old


def test_a_figure_shows_each_rows_ids_and_boundaries(tiny_tokenizer, speech):
    clip = speech[:48_000]
    rows = {f"${span}^": tiny_tokenizer.encode(clip, 24_000, max_span=span) for span in (1, 4)}
    figure = plot_tokens(clip, 24_000, rows)
    for (label, tokens), panel in zip(rows.items(), figure.axes[::2], strict=True):
        assert panel.get_title("left").startswith(label)
        assert [int(text.get_text()) for text in panel.texts] == tokens.ids.tolist()
        assert [line[0, 0] for line in panel.collections[0].get_segments()] == tokens.boundaries.tolist()
    excerpt = plot_tokens(clip, 24_000, rows, start=1, seconds=0.2)
    assert [int(text.get_text()) for text in excerpt.axes[0].texts] == rows["$1^"].ids[75:90].tolist()


def test_the_plot_command_stacks_models_and_thresholds(run, clips, tiny_codec, tmp_path):
    save_codec(tiny_codec(clustering={"max_span": 1}), "$fixed^$")
    options = ["--model", "$fixed^$", "--threshold", 0.6, "--threshold", 0.8, "--seconds", 0.3]
    assert run("plot", clips[0], "--out", "a.svg", *options)[0] == 0
    assert all(title in (tmp_path / "a.svg").read_text() for title in ["$fixed^$, fixed rate", "τ = 0.6", "τ = 0.8"])
    assert "no second 99" in run("plot", clips[0], "--out", "b.png", "--start", 99)[2]
    assert ".png" in run("plot", clips[0], "--out", "b.txt")[2]
