import json
import os
import sys

import pytest
import tiny
import torch

from varstok.config import TokenizerConfig
from varstok_eval.benchmark import processes
from varstok_eval.benchmark.paper_size import benchmark_paper_size
from varstok_eval.benchmark.processes import benchmark_server
from varstok_tts.config import TtsConfig

STAGES = {"text", "prompt", "prefill", "generation", "decoding"}


def test_the_shipped_models_report_has_every_metric(cli, tmp_path):
    assert cli("bench", "--out", tmp_path / "r.json")[0] == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert set(report["stage_seconds"]) == STAGES and not report["random_weights"]
    assert 0 < report["first_audio_seconds"] < report["rtf"] * report["speech_seconds"]
    assert report["command_seconds"] > report["first_audio_seconds"]
    assert report["peak_megabytes"] > 100 and 0.1 < report["machine"]["memory_gigabytes_per_second"] < 10_000


def test_the_two_commands_take_turns_at_the_same_text(tmp_path, monkeypatch):
    log = tmp_path / "log"
    for name in ("VARSTOK", "PIPER"):
        record = f"import sys; print({name!r}, sys.argv.count({processes.TEXT!r}), file=open({str(log)!r}, 'a'))"
        monkeypatch.setattr(processes, name, [sys.executable, "-c", record])
    assert processes.time_commands([], "voice.onnx", turns=2)["piper_command_seconds"] > 0
    assert processes.time_commands([], None, turns=1)["piper_command_seconds"] is None
    assert log.read_text().splitlines() == ["VARSTOK 1", "PIPER 1", "VARSTOK 1", "PIPER 1", "VARSTOK 1"]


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
    alone, together = (report[load]["speech_seconds_per_second"] for load in ("alone", "together"))
    assert report["throughput_ratio"] == together / alone != 1
    assert 0.01 < report["together"]["busy_cores"] < 2 * os.cpu_count()
