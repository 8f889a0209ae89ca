import pytest
import torch

from varstok import Tokenizer, VarstokError
from varstok_eval.scorers.base import CannotScore, Clip
from varstok_eval.scorers.pitch import F0Accuracy, F0Correlation

MELODY = 3 * torch.sin(torch.linspace(0, 12, 32_000))


def sung(semitones):
    phase = 2 * torch.pi * (150 * 2 ** (semitones.double() / 12) / 16_000).cumsum(0)
    return Clip(sum(torch.sin(harmonic * phase) / harmonic for harmonic in range(1, 9)).float() / 4, 16_000)


def scores(output, reference):
    return [each.score(output, reference, "")[each.metric] for each in (F0Correlation(), F0Accuracy())]


@pytest.mark.parametrize(
    ("semitones", "expected"),
    [
        (MELODY, [1, 1]),
        (MELODY + 2, [1, 0]),
        (-MELODY, [-1, 0.05]),
        (0 * MELODY, [0, 0.1]),
        (MELODY[:16_000], [1, 0.5]),
    ],
    ids=["same", "transposed", "inverted", "monotone", "cut short"],
)
def test_known_contours(semitones, expected):
    assert scores(sung(semitones), sung(MELODY)) == pytest.approx(expected, abs=0.03)


def test_a_whisper_fails_as_an_output_and_is_not_scored_as_a_reference():
    whisper = Clip(torch.randn(32_000, generator=torch.Generator().manual_seed(0)) / 10, 16_000)
    with pytest.raises(VarstokError, match="not voiced"):
        scores(whisper, sung(MELODY))
    for reference in (whisper, sung(0 * MELODY)):
        with pytest.raises(CannotScore):
            scores(sung(MELODY), reference)


def test_the_shipped_tokenizer_keeps_the_melody(speech):
    tokenizer = Tokenizer.load()
    output = Clip(tokenizer.decode(tokenizer.encode(speech.waveform, speech.rate)), tokenizer.sample_rate)
    correlation, accuracy = scores(output, speech)
    assert correlation > 0.7 and accuracy > 0.4
