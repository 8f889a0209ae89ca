from pathlib import Path

import pytest
import torch

from varstok.codecs.waveform.decoder import FourierHead
from varstok.config import QuantizerConfig, WaveformConfig
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.recipe import load_recipe
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.losses import PitchLoss, magnitude_loss


@pytest.mark.parametrize("hop", [320, 600])
def test_a_chunk_has_the_pitch_of_each_frame_and_none_in_silence(hop):
    tone = 3000 * torch.sin(2 * torch.pi * 300 * torch.arange(12_000) / 24_000)
    decoded = Cached({"tone": {"waveform": torch.cat([tone, torch.zeros(12_000)]).short()}})
    settings = load_recipe("quick-cpu", ["tokenizer_training.chunk_seconds=1"]).tokenizer_training
    (pitch,) = Chunks([Utterance("tone", Path(), "")], settings, 24_000, hop, decoded).batch([0]).pitch
    half = 12_000 // hop
    assert len(pitch) == 24_000 // hop and pitch[half + 3 :].isnan().all()
    assert pitch[2 : half - 2].tolist() == pytest.approx([1] * (half - 4), abs=0.02)


@pytest.mark.parametrize(("octaves", "best"), [(-1.3, 0), (0.7, 42), (3, 63), (torch.nan, 64)])
def test_the_pitch_loss_pulls_toward_the_frames_bin(octaves, best):
    loss = PitchLoss(QuantizerConfig(dimensions=8))
    torch.nn.init.zeros_(loss.head.weight)
    loss(torch.ones(1, 6, 8), torch.full((1, 6), octaves)).backward()
    assert loss.head.bias.grad.argmin() == best


def test_the_magnitude_loss_is_zero_for_the_spectra_that_decode_to_the_recording():
    head = FourierHead(WaveformConfig())
    head.spectrum = torch.nn.Identity()
    real = 0.05 * torch.randn(1, 6400, generator=torch.Generator().manual_seed(0))
    padded = torch.nn.functional.pad(real, (480, 480))
    true = torch.stft(padded, 1280, 320, window=head.window, center=False, return_complex=True).mT
    spectra = torch.cat([true.abs().log(), true.angle()], dim=-1)
    torch.testing.assert_close(head(spectra), real, atol=1e-4, rtol=0)
    assert magnitude_loss(real, spectra, head) < 1e-4 and magnitude_loss(real, spectra.roll(1, 1), head) > 0.1
