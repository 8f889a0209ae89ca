import json
import math
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import tiny
import torch
from hypothesis import given
from hypothesis import strategies as st
from pesq import pesq
from pystoi import stoi

from varstok import Tokenizer
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec, save_codec
from varstok_eval.scorers.base import Clip
from varstok_eval.scorers.fidelity import Stoi
from varstok_eval.tasks.codebook import usage_metrics
from varstok_eval.tasks.recordings import find_recordings, match_outputs
from varstok_eval.tasks.round_trip import RoundTrip, even_durations


@pytest.fixture
def references(clips, write, tmp_path):
    originals = {"a": Clip.read(clips[1]), "sub/b": Clip.read(clips[4])}
    for name, clip in originals.items():
        write(f"reference/{name}.flac", clip)
    return originals


@pytest.fixture
def folders(references, write, noisy, tmp_path):
    for name, clip in references.items():
        write(f"outputs/{name}.wav", noisy(clip, 20))
    return ["reconstruction", "--reference", tmp_path / "reference", "--outputs", tmp_path / "outputs"]


@pytest.fixture(scope="module")
def tokenizer():
    return Tokenizer.load()


@pytest.mark.parametrize("rate", [16_000, 24_000])
def test_pesq_and_stoi_equal_direct_calls(rate, folders, references, write, noisy, evaluate, tmp_path):
    def read(name, target):
        return soxr.resample(*soundfile.read(tmp_path / name, dtype="float32"), target)

    for name, clip in references.items():
        write(f"outputs/{name}.wav", Clip(noisy(clip, 20).at(rate), rate))
    report = evaluate(*folders, "--metrics", "pesq,stoi")
    direct = {"pesq": [], "stoi": []}
    for name in references:
        files = (f"reference/{name}.flac", f"outputs/{name}.wav")
        direct["pesq"].append(pesq(16_000, *(read(file, 16_000) for file in files), "wb"))
        direct["stoi"].append(stoi(*(read(file, 24_000) for file in files), 24_000))
    for name, values in direct.items():
        metric = report["metrics"][name]
        assert [float(row[name]) for row in report["csv"]] == pytest.approx(values, abs=1e-6)
        assert metric["mean"] == pytest.approx(np.mean(values), abs=1e-6)
        assert metric["interval"] == pytest.approx(sorted(values), abs=1e-6)
        assert (metric["count"], metric["failures"]) == (2, 0)
    assert report["metrics"]["stoi"]["judge"]["version"].startswith("pystoi 0.")


@pytest.mark.parametrize("fault", ["absent", "no bytes", "no samples", "silent", "nan", "text"])
def test_a_bad_output_is_a_failure_with_the_worst_score(fault, folders, write, evaluate, tmp_path):
    path = tmp_path / "outputs/a.wav"
    samples = {"no samples": np.zeros(0), "silent": np.zeros(48_000), "nan": np.full(48_000, np.nan)}
    if fault == "absent":
        path.unlink()
    elif fault in samples:
        write("outputs/a.wav", samples[fault])
    else:
        path.write_text("not audio" * (fault == "text"))
    report = evaluate(*folders, "--metrics", "pesq,stoi")
    for name, worst in [("pesq", 1), ("stoi", 0)]:
        metric, good = report["metrics"][name], report["rows"][1][name]
        assert (metric["count"], metric["failures"], metric["mean_without_failures"]) == (2, 1, good)
        assert metric["mean"] == pytest.approx((good + worst) / 2)
    assert "Failed:\n\n- a: " in report["markdown"]


def test_a_silent_reference_is_counted_but_not_held_against_the_system(folders, write, evaluate):
    write("reference/a.flac", np.zeros(48_000))
    report = evaluate(*folders, "--metrics", "pesq")
    metric = report["metrics"]["pesq"]
    assert (metric["count"], metric["failures"], metric["mean"]) == (1, 1, report["rows"][1]["pesq"])
    assert report["rows"][0]["failures"] == {"pesq": "reference: the clip is silent"}


def test_an_interrupted_run_resumes_and_rescores_what_changed(
    folders, write, speech, cli, evaluate, monkeypatch, tmp_path
):
    write("reference/z.wav", speech)
    write("outputs/z.wav", Clip(speech.waveform / 2, speech.rate))
    score, calls = Stoi.score, []

    def counted(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(Stoi, "score", counted)
    assert cli("evaluate", *folders, "--metrics", "stoi", "--out", tmp_path / "report.json")[0] == 130
    assert not (tmp_path / "report.json").exists()
    with (tmp_path / "report.progress.jsonl").open("ab") as journal:
        journal.write(b'\n{"version": 1, "key": "cut of\xff')
    write("outputs/a.wav", speech)
    resumed = evaluate(*folders, "--metrics", "stoi")
    assert len(calls) == 3 + 2
    assert resumed == evaluate(*folders, "--metrics", "stoi", out="fresh.json")


def test_another_codec_gets_its_stated_rates_beside_the_quoted_ones(folders, evaluate):
    stated = ["--token-rate", 75, "--vocabulary-size", 4096, "--name", "Some codec"]
    report = evaluate(*folders, "--metrics", "stoi", "--first", 1, *stated, "--paper", "test-other")
    assert report["metrics"]["bitrate"]["mean"] == 0.9
    assert report["metrics"]["bitrate"]["judge"]["name"] == "stated, not measured"
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in report["markdown"].splitlines()]
    assert lines[2][:3] == ["Some codec", "75.00", "0.900"]
    assert dict(zip(lines[0], lines[4], strict=True)).items() >= {"System": "DAC (quoted)", "STOI": "0.7505"}.items()


def test_a_file_name_that_is_not_unicode_is_reported(folders, evaluate, tmp_path):
    name = os.fsdecode(b"caf\xe9.flac")
    try:
        (tmp_path / "reference/a.flac").rename(tmp_path / "reference" / name)
    except OSError:
        pytest.skip("this file system takes only Unicode names")
    assert "- caf?: the output is missing" in evaluate(*folders, "--metrics", "stoi")["markdown"]


def test_bad_requests_are_refused_before_any_work(folders, refused, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "'mos' is not one of" in refused(*folders, "--metrics", "pesq,mos")
    assert "--utmos" in refused(*folders, "--utmos", tmp_path / "absent.pt")
    assert "test list" in refused(*folders, "--metrics", "wer")
    assert "exclude each other" in refused(*folders, "--threshold", 0)
    assert "--token-rate" in refused(*folders, "--token-rate", "nan")
    assert "device" in refused(*folders, "--metrics", "stoi", "--device", "abacus")
    assert "ends in .json" in refused(*folders, out="refused.csv")
    assert "none of the expected outputs" in refused(*folders[:-1], tmp_path / "empty")
    assert "no recordings" in refused("reconstruction", "--reference", tmp_path / "empty")


def test_the_references_are_scored_only_as_themselves(folders, references, write, evaluate, tmp_path):
    command = [*folders[:-1], tmp_path / "reference", "--metrics", "stoi"]
    report = evaluate(*command)
    assert (report["system"], report["metrics"]["stoi"]["mean"]) == ("recordings", pytest.approx(1))
    (tmp_path / "l.lst").write_text(
        "a||reference/a.flac|A.|reference/a.flac\nb||reference/a.flac|B.|reference/sub/b.flac"
    )
    write("reference/a.wav", references["a"])
    report = evaluate("reconstruction", "--reference", tmp_path / "l.lst", *command[3:])
    assert [row["stoi"] for row in report["rows"]] == pytest.approx([1, 0])


@pytest.mark.parametrize("suffix", [".json", ".md", ".csv", ".progress.jsonl"])
def test_a_user_s_file_is_replaced_only_by_force(folders, evaluate, cli, tmp_path, suffix):
    command, mine = [*folders, "--metrics", "stoi", "--first", 1], tmp_path / f"report{suffix}"
    mine.write_text('{"mine": 1}')
    assert "--force" in cli("evaluate", *command, "--out", tmp_path / "report.json")[2]
    assert mine.read_text() == '{"mine": 1}' and [*tmp_path.glob("report*")] == [mine]
    assert evaluate(*command, "--force") == evaluate(*command)


def test_the_last_release_s_report_is_replaced_unless_its_table_was_edited(folders, cli, tmp_path):
    for file in (Path(__file__).parents[2] / "fixtures/release-0.3").glob("report.*"):
        shutil.copyfile(file, tmp_path / file.name)
    command = ["evaluate", *folders, "--metrics", "stoi", "--first", 1, "--out", tmp_path / "report.json"]
    assert cli(*command)[0] == 0
    with (tmp_path / "report.md").open("a") as table:
        table.write("My remark.")
    assert "report.md" in cli(*command)[2] and (tmp_path / "report.md").read_text().endswith("My remark.")


def test_another_variant_is_measured_and_compared_in_pairs(references, tokenizer, evaluate, tmp_path):
    source, clip = ["--reference", tmp_path / "reference"], references["a"]
    optimal = ["--variant", "optimal", "--threshold", 0.7]
    evaluate("reconstruction", *source, "--metrics", "stoi,pesq", out="paper.json")
    report = evaluate("reconstruction", *source, *optimal, "--metrics", "stoi,pesq", out="optimal.json")
    rate = tokenizer.encode(clip.waveform, clip.rate, threshold=0.7, variant="optimal").rate
    assert rate != tokenizer.encode(clip.waveform, clip.rate, threshold=0.7).rate
    assert report["system"] == "shipped model, optimal, τ=0.7, S_max=4" and report["rows"][0]["token_rate"] == rate
    assert evaluate("codebook", *source, *optimal, "--first", 1)["rows"][0]["token_rate"] == rate
    grid = ["--variant", "optimal", "--thresholds", 0.7, "--max-spans", 4, "--first", 1, "--metrics", "stoi"]
    assert evaluate("sweep", *source, *grid)["rows"][0]["token_rate"] == rate
    rows = evaluate("compare", tmp_path / "paper.json", tmp_path / "optimal.json")["rows"]
    assert {row["id"] for row in rows if row["interval"]} >= {"token_rate", "bitrate", "stoi", "pesq"}
    assert not (tmp_path / "report.png").exists()  # the sweep's, which this report has replaced


def test_outputs_are_matched_by_path_or_by_a_unique_name(tmp_path):
    for name in ["1/x.wav", "2/x.wav", "2/v1.2.flac", "café.wav", "y.flac", "y.wav"]:
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "in" / name).touch()
    expected = {"1/x": "1/x.mp3", "2/x": None, "2/v1.2": "v1.2.wav", "café": "cafe\u0301.WAV", "y.flac": "y.flac"}
    for name in filter(None, expected.values()):
        (tmp_path / "out" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "out" / name).touch()
    ids = [recording.id for recording in find_recordings(tmp_path / "in")[0]]
    found = match_outputs(tmp_path / "out", ids)
    assert found == {"y.wav": None} | {name: file and tmp_path / "out" / file for name, file in expected.items()}


def test_a_tokenizer_s_rates_are_totals_over_the_set(references, tokenizer, evaluate, tmp_path):
    (tmp_path / "reference/damaged.wav").write_text("not audio")
    report = evaluate("reconstruction", "--reference", tmp_path / "reference", "--metrics", "stoi", "--max-span", 2)
    tokens = [tokenizer.encode(clip.waveform, clip.rate, max_span=2) for clip in references.values()]
    seconds = sum(clip.seconds for clip in references.values())
    rate, metrics = sum(map(len, tokens)) / seconds, report["metrics"]
    assert metrics["token_rate"]["mean"] == pytest.approx(rate)
    assert metrics["bitrate"]["mean"] == pytest.approx(rate * math.log2(tokenizer.codebook_size * 2) / 1000)
    assert metrics["side_bitrate"]["mean"] == pytest.approx(2 * 16 * len(tokens[0].voice) / seconds / 1000)
    direct = stoi(references["a"].at(24_000).numpy(), tokenizer.decode(tokens[0]).numpy(), 24_000)
    assert report["rows"][0]["stoi"] == pytest.approx(direct, abs=0.01)
    assert [metric["failures"] for metric in metrics.values()] == [1, 1, 1, 1]


def test_a_fixed_and_a_clustered_tokenizer_are_compared_in_pairs(references, evaluate, cli, tmp_path):
    means = {}
    for variant, bits in [("fixed", 6), ("paper", 7)]:
        torch.manual_seed(0)
        config = TokenizerConfig.parse(tiny.TOKENIZER | {"clustering": {"variant": variant, "max_span": 2}})
        save_codec(build_codec(config), tmp_path / variant)
        options = ["--reference", tmp_path / "reference", "--model", tmp_path / variant]
        counted = evaluate("codebook", *options)
        report = evaluate("reconstruction", *options, "--metrics", "stoi,f0_corr,f0_accuracy", out=f"{variant}.json")
        means[variant] = {name: metric["mean"] for name, metric in report["metrics"].items()}
        assert means[variant]["bitrate"] == pytest.approx(bits * means[variant]["token_rate"] / 1000)
        assert counted["metrics"]["bitrate"]["mean"] == means[variant]["bitrate"]
        assert ("fixed span of 2" in report["system"]) == (variant == "fixed")
        summary = cli("encode", tmp_path / "reference/a.flac", *options[2:], "--out", tmp_path / "a.vtok")[2]
        assert f"{1000 * report['rows'][0]['bitrate']:.0f} bit/s" in summary
    rows = evaluate("compare", tmp_path / "fixed.json", tmp_path / "paper.json")["rows"]
    assert [row["id"] for row in rows] == ["token_rate", "bitrate", "stoi", "f0_corr", "f0_accuracy"]
    for row in rows:
        assert row["difference"] == pytest.approx(means["paper"][row["id"]] - means["fixed"][row["id"]])
        assert row["count"] == 2 and row["interval"][0] <= row["difference"] <= row["interval"][1]


@given(st.integers(1, 500), st.integers(0, 2000))
def test_even_durations_cover_the_frames(count, extra):
    durations = even_durations(count + extra, count)
    assert (len(durations), durations.sum()) == (count, count + extra)
    assert 1 <= durations.min() >= durations.max() - 1


def test_fixed_rate_pooling_of_single_frames_is_the_tokenizer_itself(tokenizer, speech):
    clustered = RoundTrip.at(tokenizer, max_span=1)
    assert RoundTrip(tokenizer, clustered.clustering, fixed_rate=True).encode(speech) == clustered.encode(speech)


def test_a_sweep_sets_each_point_beside_fixed_rate_pooling(references, tokenizer, evaluate, tmp_path):
    grid = ["--thresholds", "0.5,0.999", "--max-spans", 4, "--first", 1]
    report = evaluate("sweep", "--reference", tmp_path / "reference", "--metrics", "stoi", *grid)
    fine, fine_fixed, coarse, coarse_fixed = report["systems"].values()
    assert list(report["systems"])[2:] == ["τ=0.5, S_max=4", "fixed rate of τ=0.5, S_max=4"]
    assert fine["token_rate"] == fine_fixed["token_rate"] and coarse["token_rate"] == coarse_fixed["token_rate"]
    assert fine["token_rate"]["mean"] > coarse["token_rate"]["mean"]
    saved = coarse["bitrate"]["mean"] - coarse_fixed["bitrate"]["mean"]
    assert saved == pytest.approx(2 * coarse["token_rate"]["mean"] / 1000)
    gain = report["details"]["against_fixed_rate"][1]["difference"]
    assert 0 != gain == pytest.approx(coarse["stoi"]["mean"] - coarse_fixed["stoi"]["mean"])
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    assert len(report["csv"]) == 4


def test_usage_and_perplexity_of_known_ids():
    metrics = usage_metrics([np.array([0, 8, 1]), np.array([9])], codebook_size=8, max_span=2)
    means = {name: metric.mean for name, metric in metrics.items()}
    assert means == pytest.approx({"code_usage": 25, "id_usage": 25, "code_perplexity": 2, "id_perplexity": 4})


def test_usage_intervals_hold_their_values_though_resamples_lose_codes():
    clips = list(np.random.default_rng(0).integers(4000, size=(30, 100)))
    for metric in usage_metrics(clips, codebook_size=1000, max_span=4).values():
        assert metric.interval[0] < metric.mean < metric.interval[1]


def test_the_codebook_report_counts_the_tokens(references, tokenizer, evaluate, tmp_path):
    report = evaluate("codebook", "--reference", tmp_path / "reference", "--paper")
    tokens = [tokenizer.encode(clip.waveform, clip.rate) for clip in references.values()]
    codes, durations = (torch.cat([getattr(each, name) for each in tokens]) for name in ("codes", "durations"))
    used = 100 * len(codes.unique()) / tokenizer.codebook_size
    assert report["metrics"]["code_usage"]["mean"] == pytest.approx(used)
    histogram = {str(frames): int((durations == frames).sum()) for frames in range(1, tokenizer.max_span + 1)}
    assert report["details"]["durations"] == histogram
    assert "VARSTok K=4096 (quoted)" in report["markdown"]
    assert json.loads((tmp_path / "report.json").read_text())["version"] == 1
