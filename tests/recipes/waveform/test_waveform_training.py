import sys
from pathlib import Path

import pytest
import tiny
import torch
from safetensors.torch import load_file

from varstok import Tokenizer, VariableRateQuantizer, VarstokError
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.training.fit import fit
from varstok_recipes.training.spectra import mel_spectrogram
from varstok_recipes.waveform import losses
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.config import LossConfig, WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import Discriminators, adversarial_loss, discriminator_loss, matching_loss
from varstok_recipes.waveform.stage import train
from varstok_recipes.waveform.training import WaveformTraining

CLIPS = sorted((Path(__file__).parents[2] / "fixtures/librivox").glob("*.flac"))
UTTERANCES = [Utterance(clip.stem, clip, "reader") for clip in CLIPS]
NETWORK = tiny.NETWORK | {"encoder_width": 2, "decoder_inner_width": 32}
QUANTIZER = {"codebook_size": 16, "dimensions": 8}
SETTINGS = WaveformTrainingConfig(
    steps=2,
    batch_size=4,
    micro_batch_size=1,
    chunk_seconds=0.4,
    learning_rate=2e-3,
    precision="32-true",
    accelerator="cpu",
    discriminators={"periods": [2, 7], "period_widths": [4, 4], "fft_sizes": [512], "resolution_width": 4},
)


def make_module(settings=SETTINGS):
    torch.manual_seed(0)
    config = {"network": NETWORK, "quantizer": QUANTIZER}
    chunks = Chunks(UTTERANCES, settings, 24_000, 320)
    return WaveformTraining(build_codec(TokenizerConfig.parse(config)), chunks, chunks, settings)


def outputs(*families):
    return [[[torch.tensor([value]) for value in layers] for layers in family] for family in families]


@pytest.mark.parametrize(("averaging", "expected"), [("paper", [2.5 / 3, 4 / 3, 4.75 / 3]), ("released", [2.25, 2, 7])])
def test_adversarial_terms_on_a_worked_example(averaging, expected):
    real = outputs([[1.0, 2.0], [0.0, 0.5]], [[3.0, 1.0]])
    fake = outputs([[0.0, 0.5], [2.0, 1.0]], [[0.5, -1.0]])
    config = LossConfig(averaging=averaging)
    results = [
        adversarial_loss(fake, config),
        discriminator_loss(real, fake, config),
        matching_loss(real, fake, config),
    ]
    assert [float(result) for result in results] == pytest.approx(expected)


def test_both_commitment_losses():
    quantizer = VariableRateQuantizer(2, codebook_size=2, max_span=1).eval()
    quantizer.codebook.zero_()
    quantized = quantizer(torch.tensor([[[3.0, 4.0], [0.0, 1.0]], [[0.0, 0.0], [7.0, 7.0]]]), lengths=[2, 1])
    assert float(losses.commitment_loss(quantized, LossConfig())) == pytest.approx(26 / 6)
    assert float(losses.commitment_loss(quantized, LossConfig(commitment="sum_of_norms"))) == 3


def test_the_mel_loss_is_on_log_magnitudes_with_htk_bands():
    noise = torch.randn(1, 8000, generator=torch.Generator().manual_seed(0))
    assert float(losses.mel_loss(noise, torch.e * noise, 24_000, LossConfig())) == pytest.approx(1, abs=1e-4)
    tone = torch.sin(2 * torch.pi * 1000 * torch.arange(8000) / 24_000)
    # 1 kHz is 1000 mel, and 12 kHz is 3266, so the nearest of 100 centres is the 31st.
    assert mel_spectrogram(tone[None], 24_000)[0, :, 10].argmax() == 30


def test_full_size_discriminators_have_the_published_shapes():
    with torch.device("meta"):
        discriminators = Discriminators(WaveformTrainingConfig().discriminators)
        periods, resolutions = discriminators(torch.zeros(1, 72_000))
    assert [layers[-1].shape[-1] for layers in periods] == [2, 3, 5, 7, 11]
    assert [layer.shape[1] for layer in periods[0]] == [32, 128, 512, 1024, 1024, 1]
    assert [[layer.shape[1] for layer in layers] for layers in resolutions] == [[64] * 5 + [1]] * 3


def test_one_pass_gives_each_side_the_gradient_of_its_own_loss():
    module, config = make_module().eval(), SETTINGS.losses
    batch = module.make_batch(0, 0, 1)
    module.backward(batch, 1.0, adversarial=True)
    fake, quantized = module.codec(batch.waveforms)
    of_real, of_fake = module.discriminators(batch.waveforms), module.discriminators(fake)
    generator = (
        45 * losses.mel_loss(batch.waveforms, fake, 24_000, config)
        + 1000 * quantized.commitment
        + adversarial_loss(of_fake, config)
        + 4 * matching_loss(of_real, of_fake, config)
    )
    for loss, side in [
        (generator, module.codec),
        (discriminator_loss(of_real, of_fake, config), module.discriminators),
    ]:
        expected = torch.autograd.grad(loss, list(side.parameters()), retain_graph=True)
        torch.testing.assert_close([each.grad for each in side.parameters()], list(expected), rtol=1e-3, atol=1e-4)


def test_an_epoch_visits_every_utterance_and_processes_share_the_batch():
    chunks = Chunks(UTTERANCES, SETTINGS.replace(chunk_seconds=10, batch_size=10), 24_000, 320)
    whole = chunks(0, 0, 1).waveforms
    assert whole.shape == (10, 240_000)
    assert len(whole[:5].unique(dim=0)) == len(whole[5:].unique(dim=0)) == 5
    assert torch.equal(chunks(0, 1, 2).waveforms, whole[1::2])
    with pytest.raises(VarstokError, match="3 processes"):
        chunks(0, 0, 3)


@pytest.mark.parametrize(("schedule", "expected"), [("two_stage", [1, 1, 0.2]), ("cosine", [1, 0.75, 0.5])])
def test_the_learning_rate_at_epochs_0_20_and_30(schedule, expected):
    module = make_module(SETTINGS.replace(steps=None, epochs=60, batch_size=5, schedule=schedule))
    for module.step, share in zip([0, 20, 30], expected, strict=True):
        assert module.learning_rate_share == pytest.approx(share)


def test_a_cosine_can_be_longer_than_the_run():
    module = make_module(SETTINGS.replace(steps=100, schedule="cosine", cosine_steps=300))
    module.step = 100
    assert module.finished and module.learning_rate_share == pytest.approx(0.75)


def test_accumulated_gradients_are_those_of_the_whole_batch(tmp_path, monkeypatch):
    gradients = []
    for size in (4, 3):
        module = make_module(SETTINGS.replace(steps=1, micro_batch_size=size, losses={"commitment": "sum_of_norms"}))
        module.codec.train = lambda mode, codec=module.codec: torch.nn.Module.train(codec, False)  # no dropout or EMA
        monkeypatch.setattr(module, "update", lambda *_: None)
        fit(module, tmp_path / str(size), tmp_path / "model")
        gradients.append(torch.cat([parameter.grad.flatten() for parameter in module.codec.decoder.parameters()]))
    assert (gradients[0] - gradients[1]).norm() < 1e-2 * gradients[0].norm()


def test_the_codebook_moves_the_same_however_a_batch_is_split(tmp_path, monkeypatch):
    quantizers = []
    for size in (4, 1):
        module = make_module(SETTINGS.replace(steps=1, micro_batch_size=size))
        module.codec.quantizer.counts.fill_(1)  # as if it had started
        monkeypatch.setattr(module, "update", lambda *_: None)
        fit(module, tmp_path / str(size), tmp_path / "model")
        quantizers.append(module.codec.quantizer.state_dict())
    assert quantizers[0]["counts"].max() > 1
    torch.testing.assert_close(*quantizers)


def test_training_lowers_the_mel_loss_and_exports_what_was_trained(tmp_path):
    module = make_module(SETTINGS.replace(steps=20, micro_batch_size=4))
    with torch.no_grad():
        before = module.eval().held_out_metrics()["mel"]
    fit(module, tmp_path, tmp_path / "model")
    with torch.no_grad():
        assert module.eval().held_out_metrics()["mel"] < 0.8 * before
    clip = module.make_batch(0, 0, 1).waveforms[0]
    trained, exported = Tokenizer(module.codec), Tokenizer.load(tmp_path / "model")
    tokens = exported.encode(clip, 24_000)
    assert tokens == trained.encode(clip, 24_000)
    torch.testing.assert_close(exported.decode(tokens), trained.decode(tokens))


def test_every_other_choice_trains_in_mixed_precision_and_resumes(tmp_path):
    choices = {"log_mel": False, "commitment": "sum_of_norms", "averaging": "released"}
    settings = SETTINGS.replace(
        precision="bf16-mixed", optimizer="adamw", gradient_clip=None, peak_decibels=(-6, -1), losses=choices
    )
    network = NETWORK | {"bidirectional": True, "convnext_v2": True, "strides": (4, 5, 5, 6)}
    config = TokenizerConfig.parse({"network": network, "quantizer": QUANTIZER | {"unit_length": True}})
    weights = []
    for steps in (1, 2):
        train(
            build_codec(config),
            UTTERANCES,
            settings.replace(steps=steps),
            Caches(tmp_path),
            tmp_path,
            "en-us",
            None,
            None,
            None,
        )
        weights.append(load_file(tmp_path / "model/model.safetensors")["decoder.head.spectrum.weight"].clone())
    assert 0 < (weights[1] - weights[0]).abs().max() < 2 * settings.learning_rate


def test_two_processes_end_with_one_codebook_and_one_network(run_script, tmp_path):
    run_script(__file__, tmp_path)
    first, second = (torch.load(tmp_path / f"rank{rank}.pt", weights_only=True) for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    untrained = make_module().state_dict()
    for name in [
        "codec.quantizer.codebook",
        "codec.decoder.head.spectrum.bias",
        "discriminators.periods.0.layers.0.bias",
    ]:
        assert not torch.equal(first[name], untrained[name])


if __name__ == "__main__":  # the two processes of the test above
    folder = Path(sys.argv[1])
    module = make_module(SETTINGS.replace(devices=2, steps=3))
    fit(module, folder, folder / "model")
    torch.save(module.state_dict(), folder / f"rank{torch.distributed.get_rank()}.pt")
    torch.distributed.barrier()  # the test reads both files once the first process has ended
