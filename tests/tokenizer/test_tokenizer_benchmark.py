import json

from varstok_eval.benchmark.tokenizer import benchmark_tokenizer


def test_the_benchmark_reports_every_part(tiny_folder, speech, monkeypatch):
    monkeypatch.setattr("varstok_eval.benchmark.tokenizer.SEGMENTED_SECONDS", (1, 4))
    monkeypatch.setattr("varstok_eval.benchmark.tokenizer.CLUSTERING_TURNS", 2)
    report = json.loads(json.dumps(benchmark_tokenizer(tiny_folder, speech[:24_000], (1, 2), files=3), allow_nan=False))
    clustering, files = report["clustering"], report["files"]
    assert clustering["shape"] == [32, 225, 512] and report["segmentation"]["audio_seconds_ratio"] == 4
    assert report["segmentation"]["short"].keys() >= {"algorithm1_seconds", "paper_seconds", "optimal_seconds"}
    assert files["count"] == 3 and 3 < files["audio_seconds"] < 45 and "times_real_time" in files
    assert 0.5 < report["networks"]["fast_frames_with_same_id"] <= 1
    assert [report["length"][run]["output_seconds"] for run in ("short", "long")] == [1, 2]
    assert 100 < report["length"]["short"]["peak_megabytes"] < 1000
