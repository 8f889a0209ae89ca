import os
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch
from filelock import FileLock

from varstok import VarstokError, workers
from varstok.audio.reading import read_resampled
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation import cache, speech
from varstok_recipes.preparation.cache import Caches, cached_records, cached_streams
from varstok_recipes.preparation.speech import FULL_SCALE, clip_lengths, decoded_speech
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_tts.text.front_end import PhonemeFrontEnd


def numbered(folder, count):
    return [Utterance(str(number), folder / f"{number}.wav", "me") for number in range(count)]


def record_of(utterance):
    if utterance.id == "5":
        raise VarstokError("it is the sixth")
    return {"number": torch.tensor(int(utterance.id)), "rows": torch.ones(int(utterance.id), 3)}


def test_only_shards_that_changed_or_were_lost_are_made_again(tmp_path):
    utterances, seen = numbered(tmp_path, 12), []

    def compute(utterance):
        seen.append(int(utterance.id))
        return record_of(utterance)

    cached_records(Caches(tmp_path), "numbers", "1", utterances, compute)
    (tmp_path / "numbers/00000.safetensors").write_bytes(b"damaged")
    utterances[9] = replace(utterances[9], text="New.")
    cached = cached_records(caches := Caches(tmp_path), "numbers", "1", utterances, compute)
    assert seen == [*range(12), 0, 1, 2, 3, 8, 9, 10, 11]
    assert cached.skipped == [(str(tmp_path / "5.wav"), "it is the sixth")]
    torch.testing.assert_close(cached.records, {each.id: record_of(each) for each in utterances if each.id != "5"})
    cached_records(later := Caches(tmp_path), "numbers", "1", utterances, compute, prepare=pytest.fail)
    assert later.timings == caches.timings and later.timings["numbers"][0] == 12


@pytest.mark.parametrize("streamed", [False, True])
def test_a_shard_that_another_process_holds_is_left_to_the_last(streamed, tmp_path):
    utterances, seen = numbered(tmp_path, 5), []
    (tmp_path / "numbers").mkdir()
    (lock := FileLock(tmp_path / "numbers/00000.lock", thread_local=False)).acquire()

    def compute(utterance):
        seen.append(int(utterance.id))
        threading.Thread(target=lock.release).start()
        return record_of(utterance)

    if streamed:
        cached = cached_streams(Caches(tmp_path), "numbers", "1", utterances, [lambda each: map(compute, each)])
    else:
        cached = cached_records(Caches(tmp_path), "numbers", "1", utterances, compute)
    assert seen == [4, 0, 1, 2, 3] and len(cached.records) == 5


def test_a_stream_s_time_counts_the_shard_that_waited_for_its_batch(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(cache, "time", SimpleNamespace(monotonic=lambda: now[0], sleep=lambda _: None))

    def one_batch(utterances):
        batch = list(utterances)
        now[0] += 5
        return map(record_of, batch)

    caches = Caches(tmp_path)
    cached_streams(
        caches, "numbers", "1", [Utterance(str(each), tmp_path, "me") for each in range(10, 110)], [one_batch]
    )
    assert caches.timings["numbers"] == (100, 5)


def test_workers_decode_what_this_process_would(clips, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "usable_cores", lambda: 2)
    monkeypatch.setattr(speech, "read_audio", pytest.fail)  # in this process only
    soundfile.write(tmp_path / "loud.wav", 30 * soundfile.read(clips[0])[0], 16_000, "FLOAT")
    files = [*clips * 7, tmp_path / "loud.wav", tmp_path / "absent.wav"]
    utterances = [Utterance(str(number), file, "me") for number, file in enumerate(files)]
    decoded = decoded_speech(Caches(tmp_path), utterances, 24_000)
    assert len(decoded.records) == 36 and "absent.wav" in decoded.skipped[0][0]
    for each in utterances[30:36]:
        expected, waveform = read_resampled(each.audio, 24_000), decoded.records[each.id]["waveform"]
        assert waveform.dtype == torch.int16
        torch.testing.assert_close(
            waveform / FULL_SCALE, expected / expected.abs().max().clamp(min=1), atol=1e-4, rtol=0
        )


@pytest.mark.parametrize("cores", [1, 2])
def test_a_warning_names_its_clip_and_many_are_counted(cores, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "usable_cores", lambda: cores)
    texts = ["Good morning."] * 30 + ["He said 你好 to me."] * 7
    utterances = [replace(each, text=text) for each, text in zip(numbered(tmp_path, 37), texts, strict=True)]
    with pytest.warns(UserWarning) as caught:
        units = corpus_units(Caches(tmp_path), utterances, PhonemeFrontEnd())
    *shown, rest = [str(each.message) for each in caught]
    assert [each.split(": skipped text")[0] for each in shown] == [str(each.audio) for each in utterances[30:35]]
    assert rest == "transcripts: 2 more warnings about clips are not shown" and len(units.records) == 37


def test_lengths_come_from_headers_that_state_them(clips, tmp_path, monkeypatch):
    samples, rate = soundfile.read(clips[1])
    files = [tmp_path / name for name in ("a.wav", "a.flac", "a.ogg", "a.mp3", "short.wav", "text.wav")]
    for file in files:
        soundfile.write(file, samples[:1000] if file.stem == "short" else samples, rate)
    files[-1].write_text("RIFF, and then no audio")
    decoded, read_audio = [], speech.read_audio
    monkeypatch.setattr(speech, "read_audio", lambda file, **limit: decoded.append(file) or read_audio(file, **limit))
    corpus = clip_lengths(Caches(tmp_path), [Utterance(file.name, file, "me") for file in files])
    np.testing.assert_allclose(
        [each["seconds"].item() for each in corpus.records.values()], [len(samples) / rate] * 4, atol=0.05
    )
    assert decoded == files[3:] and len(corpus.skipped) == 2


def test_the_ranks_of_a_node_share_its_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    monkeypatch.setattr(workers, "CPU_QUOTA", workers.CPU_QUOTA / "absent")
    assert workers.usable_cores() == 12
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "4")
    assert workers.usable_cores() == 3


def test_a_dead_worker_ends_in_a_clear_error():
    with pytest.raises(VarstokError, match="a worker process died"):
        list(workers.map_in_workers(os._exit, [1], 1))
