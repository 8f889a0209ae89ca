import json
import re

import numpy as np
import pytest
from scipy import stats

from varstok import VarstokError
from varstok_eval.reports.journal import open_journal
from varstok_eval.reports.markdown import render_markdown
from varstok_eval.reports.paper_results import OTHERS, RECONSTRUCTION
from varstok_eval.reports.report import Measure, Report, ScorerIdentity
from varstok_eval.reports.statistics import paired_p_value
from varstok_eval.reports.writing import write_report

RANDOM = np.random.default_rng(0)
DIFFICULTY, JITTER = RANDOM.normal(3, 1, 200), RANDOM.normal(0, 0.05, 200)


def make_report(values, weights="same", kind="reconstruction", system="system", text=None):
    rows = [{"id": f"clip{n}", "score": float(value), "text": text} for n, value in enumerate(values)]
    measure = Measure(label="Score", column="score", scorer=ScorerIdentity(name="scorer", version="1", weights=weights))
    return Report(kind=kind, system=system, metrics={"score": measure.summarize(rows)}, rows=rows)


@pytest.fixture
def saved(tmp_path):
    def save(name, values, **options):
        write_report(make_report(values, **options), tmp_path / f"{name}.json")
        return tmp_path / f"{name}.json"

    return save


def test_the_interval_matches_the_normal_one():
    margin = 1.96 * stats.sem(DIFFICULTY)
    expected = (DIFFICULTY.mean() - margin, DIFFICULTY.mean() + margin)
    assert make_report(DIFFICULTY).metrics["score"].interval == pytest.approx(expected, abs=0.1 * margin)
    assert make_report([3]).metrics["score"].interval is None


def test_the_paired_p_matches_an_exact_test():
    first, second, ones = DIFFICULTY[:10], DIFFICULTY[:10] + JITTER[:10] + 0.02, np.ones(10)
    exact = stats.permutation_test((second - first,), np.mean, permutation_type="samples").pvalue
    assert paired_p_value(np.stack([first, ones]), np.stack([second, ones])) == pytest.approx(exact, abs=0.015)


def test_pairing_finds_a_gain_that_the_separate_intervals_hide(saved, evaluate):
    base, better = saved("base", DIFFICULTY), saved("better", DIFFICULTY + JITTER + 0.05)
    content = json.loads(better.read_text())
    better.write_text(json.dumps(content | {"rows": content["rows"][::-1]}))
    assert content["metrics"]["score"]["interval"][0] < DIFFICULTY.mean()
    (gain,) = evaluate("compare", base, better)["rows"]
    assert gain["difference"] == pytest.approx(0.05 + JITTER.mean())
    assert 0.03 < gain["interval"][0] < gain["difference"] < gain["interval"][1] < 0.07
    assert gain["p"] < 0.001
    (same,) = evaluate("compare", base, base)["rows"]
    assert (same["difference"], same["p"]) == (0, 1)


def test_reports_of_unequal_size_are_compared_on_what_they_share(saved, evaluate):
    with pytest.warns(UserWarning, match="comparing the 2 shared"):
        (row,) = evaluate("compare", saved("all", [1, 2, 9]), saved("some", [2, 3]))["rows"]
    assert (row["count"], row["first"], row["difference"]) == (2, 1.5, 1)


def test_unlike_or_damaged_reports_are_refused(saved, refused, tmp_path):
    base, other = saved("base", [1, 2]), tmp_path / "other.json"
    assert "same scorer" in refused("compare", base, saved("other", [1, 2], weights="different"))
    assert "two alike" in refused("compare", base, saved("other", [1, 2], kind="codebook"))
    assert "another text" in refused("compare", base, saved("other", [1, 2], text="Other words."))
    content = json.loads(base.read_text())
    for damage, message in [
        (content | {"version": 2}, "upgrade varstok"),
        (content | {"rows": [{"id": "clip0", "score": "high"}, {"id": "clip1"}]}, "damaged"),
        (content | {"rows": [{}]}, "damaged"),
        ([1], "not a report"),
    ]:
        other.write_text(json.dumps(damage))
        assert message in refused("compare", base, other)


def test_scores_outlive_a_run_that_fails_before_its_report_is_written(tmp_path):
    for work in (lambda: 1, lambda: 2):
        with open_journal(tmp_path / "report.json") as journal:
            assert journal.remember("clip", work) == 1


def test_a_newer_journal_is_refused_and_kept(tmp_path):
    path = tmp_path / "report.progress.jsonl"
    path.write_text('{"version": 2}')
    with pytest.raises(VarstokError, match="newer varstok"), open_journal(tmp_path / "report.json"):
        pass
    assert path.exists()


def test_names_stay_text_in_markdown():
    line = render_markdown(make_report([1], system="a|b <i> [x](y) *z*\nS_max")).splitlines()[2]
    assert line.startswith(r"| a\|b \<i> [x\](y) \*z\* S_max |")


@pytest.mark.parametrize("table", [*RECONSTRUCTION, "tts", "arch"])
def test_each_quoted_row_is_a_row_of_the_paper(table, shared):
    printed = [re.findall(r"\d+\.\d+", line) for line in (shared / "paper.tex").read_text().splitlines()]
    for metrics in (RECONSTRUCTION | OTHERS)[table].rows.values():
        expected = " ".join(value for name, value in metrics.items() if name != "rtf")
        assert any(expected in " ".join(numbers) for numbers in printed)
