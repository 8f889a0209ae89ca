import pytest

from varstok_eval.reports.report import STATED, Metric, Report, ScorerIdentity
from varstok_eval.reports.writing import write_report

LABELS = {"wer": "WER (%)", "stoi": "STOI", "token_rate": "Tokens/s"}


def metrics_of(means, scorer="scorer", weights=None, failures=0):
    identity = ScorerIdentity(name=scorer, version="1", weights=weights)
    return {
        name: Metric(label=LABELS[name], scorer=identity, mean=mean, interval=None, count=1, failures=failures)
        for name, mean in means.items()
    }


@pytest.fixture
def saved(tmp_path):
    def save(system, means, kind="reconstruction", ids="a", details=None, **scoring):
        path = tmp_path / f"r{len([*tmp_path.glob('*.json')])}.json"
        rows, metrics = [{"id": name} for name in ids], metrics_of(means, **scoring)
        write_report(Report(kind=kind, system=system, metrics=metrics, details=details or {}, rows=rows), path)
        return path

    return save


@pytest.fixture
def table(cli):
    def lay_out(*reports):
        status, printed, errors = cli("evaluate", "table", *reports)
        assert status == 0, errors
        lines, _, notes = printed.partition("\n\n")
        header, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in lines.splitlines())
        return [header, *rows], notes

    return lay_out


def test_the_best_score_is_bold_in_its_own_direction_and_the_recordings_do_not_compete(saved, table):
    lines, _ = table(
        saved("recordings", {"wer": 1, "stoi": 1}),
        saved("A", {"wer": 5, "stoi": 0.9001, "token_rate": 40}, scorer="scorer"),
        saved("B", {"wer": 4, "stoi": 0.9002, "token_rate": 30}),
        saved("C", {"token_rate": 75}, scorer=STATED),
        saved("D", {"wer": None, "stoi": 0.8}),
    )
    assert lines == [
        ["System", "Tokens/s ↓", "WER (%) ↓", "STOI ↑"],
        ["recordings", "/", "1.000", "1.000"],
        ["A", "40.00", "5.000", "**0.900**"],
        ["B", "30.00", "**4.000**", "**0.900**"],
        ["C", "75.00†", "/", "/"],
        ["D", "/", "/", "0.800"],
    ]


@pytest.mark.parametrize("other", [{"scorer": "Whisper base"}, {"weights": "other"}])
def test_scorers_never_share_a_column(saved, table, other):
    lines, notes = table(saved("A", {"wer": 5}), saved("B", {"wer": 6}), saved("C", {"wer": 1}, **other))
    assert lines[0] == ["System", "WER (%) (1) ↓", "WER (%) (2) ↓"]
    assert lines[1:] == [["A", "**5.000**", "/"], ["B", "6.000", "/"], ["C", "/", "1.000"]]
    assert f"WER (%) (2) by {other.get('scorer', 'scorer')}" in notes


def test_a_system_s_tasks_share_a_row_and_its_reruns_do_not(saved, table):
    lines, _ = table(saved("A", {"wer": 5}), saved("A", {"wer": 7}, kind="codebook"), saved("A", {"wer": 6}))
    assert lines[0][1:] == ["WER (%), reconstruction ↓", "WER (%), codebook ↓"]
    assert lines[1:] == [["A (r0)", "**5.000**", "7.000"], ["A (r2)", "6.000", "/"]]


def test_a_sweep_gives_a_row_for_each_setting(table, tmp_path):
    systems = {"τ=0.8": metrics_of({"stoi": 0.9}), "τ=0.6": metrics_of({"stoi": 0.8})}
    report = Report(kind="sweep", system="A", systems=systems, details={"quality_metrics": []}, rows=[])
    write_report(report, tmp_path / "sweep.json")
    assert table(tmp_path / "sweep.json")[0][1:] == [["A, τ=0.8", "**0.900**"], ["A, τ=0.6", "0.800"]]


def test_what_makes_a_figure_unfair_stands_under_the_table(saved, table):
    heard = saved("A", {"wer": 5}, details={"trained_on": ["a"]})
    lines, notes = table(heard, saved("B", {"wer": 4}, ids="ab", failures=1))
    assert all(each in notes for each in ["A: NOT ZERO-SHOT", "same utterances: WER", "B, 1 in WER"])
    assert lines[1:] == [["A", "5.000"], ["B", "4.000"]]
    assert "same utterances" not in table(heard, saved("C", {"wer": 4}))[1]


def test_names_stay_text_in_latex(saved, cli, tmp_path):
    reports = saved(r"[x] 5% & \input{a}_b", {"wer": 5}), saved("τ=0.7, S_max=4", {"wer": 4})
    assert cli("evaluate", "table", *reports, "--out", tmp_path / "t.tex")[0] == 0
    lines = (tmp_path / "t.tex").read_text().splitlines()
    assert lines[lines.index(r"\toprule") + 1 : lines.index(r"\bottomrule")] == [
        r"System & WER (\%) $\downarrow$ \\",
        r"\midrule",
        r"{[}x{]} 5\% \& \textbackslash{}input\{a\}\_b & 5.000 \\",
        r"$\tau$=0.7, $S_{\max}$=4 & \textbf{4.000} \\",
    ]


def test_only_our_own_table_is_replaced(saved, cli, tmp_path):
    report, paper = saved("A", {"wer": 5}), tmp_path / "paper.tex"
    paper.write_text(r"\begin{table*} mine")
    assert "--force" in cli("evaluate", "table", report, "--out", paper)[2] and "mine" in paper.read_text()
    assert [cli("evaluate", "table", report, "--out", paper, *more)[0] for more in (["--force"], [])] == [0, 0]
    assert ".tex or .md" in cli("evaluate", "table", report, "--out", tmp_path / "t.pdf")[2]
