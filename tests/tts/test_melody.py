import pytest
import torch

from varstok.codecs.source_filter.signal.pitch import track_pitch

SENTENCES = ["You are leaving", "It was in the garden", "They never found the money", "She will come tomorrow"]


def last_semitones(waveform):
    octaves, voiced = track_pitch(waveform)
    return 12 * float(octaves[voiced][-10:].median())


@pytest.mark.parametrize("voice", ["baritone", "mezzo"])
def test_a_question_ends_higher_than_a_statement(tts, voice):
    ends = [[last_semitones(tts.speak(text + mark, voice, seed=0)) for mark in ".?"] for text in SENTENCES]
    assert sum(asked - stated >= 2 for stated, asked in ends) >= 3


def test_every_punctuation_mark_is_spoken_in_its_own_way(tts):
    spoken = [tts.speak(f"You are leaving{mark} We stay.", seed=0) for mark in [*".!?,;:", " —"]]
    assert len({each.numpy().tobytes() for each in spoken}) == len(spoken)


def test_timing_varies_with_the_seed_unless_sampling_is_greedy(tts):
    lengths = [len(tts.speak(SENTENCES[2], seed=seed)) for seed in range(5)]
    assert len(set(lengths)) >= 3 and max(lengths) < 1.3 * min(lengths)
    assert torch.equal(*(tts.speak(SENTENCES[2], seed=seed, temperature=0) for seed in (0, 1)))
