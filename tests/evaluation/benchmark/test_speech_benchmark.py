import json
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import tiny
import torch

from varstok.config import TokenizerConfig
from varstok_eval.benchmark import workloads
from varstok_eval.benchmark.paper_size import benchmark_paper_size
from varstok_eval.benchmark.workloads import benchmark_server
from varstok_tts.config import TtsConfig

STAGES = {"text", "prompt", "prefill", "generation", "decoding"}


def test_the_shipped_models_report_has_every_job_and_the_last_release_s_keys(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(workloads, "TURNS", 1)
    monkeypatch.setattr(workloads, "TEXTS", {"sentence": "Good day.", "chapter": "It rained all night.\n\nIt stopped."})
    released = (Path(__file__).parents[2] / "fixtures/release-0.3/benchmark.json").read_text()
    (tmp_path / "r.json").write_text(released)
    assert cli("bench", "--out", tmp_path / "r.json")[0] == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert report.keys() > json.loads(released).keys()
    assert set(report["stage_seconds"]) == STAGES and not report["random_weights"]
    audio = {
        job: {way: each["audio_seconds"] for way, each in ways.items()} for job, ways in report["workloads"].items()
    }
    assert all(0.3 < audio["sentence"][way] < audio["chapter"][way] for way in ("python", "command", "server"))
    whole = pytest.approx(dict.fromkeys(["python", "command"], audio["chapter"]["python"]), abs=0.05)
    assert audio["conversion"] == whole and audio["encoding"] == whole


def test_another_file_is_not_replaced_by_the_report(cli, tmp_path):
    (tmp_path / "r.json").write_text('{"version": 1, "mine": true}')
    status, printed, errors = cli("bench", "--out", tmp_path / "r.json")
    assert status and not printed and "--force" in errors


def test_ways_alternate_and_each_keeps_its_quickest_turn(monkeypatch):
    clock, order = [0], []
    monkeypatch.setattr(workloads, "time", SimpleNamespace(sleep=lambda _: None, perf_counter=lambda: clock[0]))

    def way(name, seconds):
        order.append(name)
        clock[0] += seconds.pop(0)
        return 10

    timed = workloads.take_turns({"a": partial(way, "a", [4, 2, 3]), "b": partial(way, "b", [5, 6, 7])})
    assert "".join(order) == "ababab" and [timed[name]["times_real_time"] for name in "ab"] == [5, 2]


def test_the_papers_benchmark_adds_up_at_a_tiny_size():
    tokenizer = TokenizerConfig.parse(tiny.TOKENIZER)
    config = TtsConfig.parse({"transformer": {"layers": 1, "heads": 2, "width": 64, "inner_width": 64}})
    report = benchmark_paper_size(tokenizer, config, "int8", torch.device("cpu"), seconds=1, turns=1)
    assert report["random_weights"] and list(report["rtf_by_token_rate"]) == ["40", "36.81", "30.95", "26.29"]
    assert set(report["stage_seconds"]) == STAGES
    assert sum(report["stage_seconds"].values()) == pytest.approx(report["rtf"])
    speeds = report["tokens_per_second"]
    assert list(speeds) == ["varstok", "transformers", "llama.cpp"] and speeds["varstok"] and speeds["transformers"]


def test_the_server_is_timed_with_one_client_and_with_eight():
    report = benchmark_server([], requests=2)
    assert (report["alone"]["clients"], report["together"]["clients"]) == (1, 8)
    assert all(
        report[load]["speech_seconds_per_second"] and report[load]["busy_cores"] for load in ("alone", "together")
    )
