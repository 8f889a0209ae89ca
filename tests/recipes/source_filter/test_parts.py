import shutil

import pytest
import soundfile
import torch
from pystoi import stoi
from safetensors.torch import load_file

from varstok import Tokenizer
from varstok.audio.reading import read_audio
from varstok.codecs.source_filter.signal.layout import HOP
from varstok.model_folder import load_codec
from varstok_recipes import trial
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.preparation.selection import from_every_speaker
from varstok_recipes.recipe import load_recipe
from varstok_recipes.source_filter.enhancer import degraded_features
from varstok_recipes.source_filter.gan_postfilter import PairBatch, known_part, lossless
from varstok_recipes.source_filter.surroundings import Surroundings
from varstok_recipes.training.forecast import Forecast

TINY = """
base: small
tokenizer:
  network: {recognizer_width: 8, recognizer_layers: 1, encoder_width: 8, encoder_layers: 1, decoder_width: 8,
            decoder_layers: 1, full_band: {enhancer: {width: 8, layers: 1}, gan_postfilter: {width: 8, layers: 1}}}
  quantizer: {codebook_size: 16}
tokenizer_training:
  {steps: 2, batch_size: 2, clip_frames: 32, enhancer: {batch_size: 2},
   gan_postfilter: {batch_size: 1, clip_frames: 16, discriminator_steps: 0, waveform_discriminator: true}}
"""
TINY_TTS = """
tts: {transformer: {layers: 1, heads: 2, width: 32, inner_width: 32}, duration_predictor: {width: 32, layers: 1}}
tts_training: {augmented_copies: 1, batch_tokens: 512}
"""


def test_each_part_changes_only_its_own_weights(cli, clips, tmp_path):
    (tmp_path / "tiny.yaml").write_text(TINY)
    command = ["train", "tokenizer", tmp_path / "tiny.yaml", "--corpus", clips[0].parent, "--out", tmp_path]
    assert cli(*command)[0] == 0
    for part in ("gan_postfilter", "enhancer", "recognizer", "tokens", "decoder"):
        before = load_file(
            shutil.copy(tmp_path / "tokenizer/model/model.safetensors", tmp_path / f"{part}.safetensors")
        )
        assert cli(*command, "--part", part, "--set", "tokenizer_training.steps=4")[0] == 0
        after = load_file(tmp_path / "tokenizer/model/model.safetensors")
        changed = {
            name.removeprefix("full_band.").split(".")[0]
            for name in after
            if not torch.equal(before[name], after[name])
        }
        assert changed == (
            {"recognizer", "encoder", "quantizer", "voice_encoder", "decoder"} if part == "tokens" else {part}
        )


def test_a_decoder_adapts_to_another_segmentation_and_old_tokens_still_decode(cli, clips, tmp_path):
    changes = [
        "--set=tokenizer.clustering={variant: optimal, threshold: 0.7}",
        "--set=tokenizer_training={steps: 1, batch_size: 2}",
    ]
    command = ["train", "tokenizer", "small", "--init=shipped", "--part=decoder", *changes]
    assert cli(*command, "--corpus", clips[0].parent, "--out", tmp_path)[0] == 0
    shipped, adapted, speech = Tokenizer.load(), Tokenizer.load(tmp_path / "tokenizer/model"), read_audio(clips[1])
    assert adapted.encode(*speech) == shipped.encode(*speech, variant="optimal", threshold=0.7)
    old = shipped.encode(*speech)
    before, after = (each.decode(old).numpy() for each in (shipped, adapted))
    assert (before != after).any() and stoi(before, after, 24_000) > 0.9


def test_a_check_tries_each_part_and_expects_no_more_clips_than_it_takes(cli, clips, tmp_path, monkeypatch):
    (tmp_path / "tiny.yaml").write_text(TINY + TINY_TTS)
    monkeypatch.setattr(trial, "Forecast", lambda _, *others: Forecast(1e9, *others))
    command = ["recipe", tmp_path / "tiny.yaml", "--corpus", clips[0].parent, "--out", tmp_path / "run", "--check"]
    status, printed, _ = cli(*command)
    rows = {line.split("  ")[0]: line for line in printed.splitlines() if " GB " in line}
    assert status == 0 and not (tmp_path / "run").exists()
    assert {f"train {name}" for name in ("enhancer", "recognizer", "tokenizer", "gan_postfilter", "tts")} <= set(rows)
    takes_days = [" days " in rows[f"prepare {name}"] for name in ("features", "degraded", "round-trips")]
    assert takes_days == [True, False, False]


def test_training_goes_on_from_the_shipped_tokenizer_with_its_own_settings():
    assert load_recipe("small").tokenizer == load_codec(None).config


def test_no_discriminator_hears_above_the_end_of_a_clip_s_band():
    time = torch.arange(12 * HOP) / 24_000
    low, high = (torch.sin(2 * torch.pi * hertz * time).expand(2, -1) for hertz in (1_000, 9_000))
    heard = known_part(low + high, PairBatch(low, low, low, low, highest=torch.tensor([7_000.0, 11_000.0])))
    assert heard.square().mean(dim=1).tolist() == pytest.approx([0.5, 1.0], abs=0.01)


def test_the_gan_postfilter_learns_from_lossless_files_or_says_that_it_cannot(tmp_path):
    flac, opus = (Utterance(name, tmp_path / name, "me") for name in ("a.FLAC", "b.opus"))
    assert lossless([flac, opus]) == [flac]
    with pytest.warns(UserWarning, match="no WAV or FLAC"):
        assert lossless([opus]) == [opus]


def test_clips_are_taken_from_every_speaker_first(tmp_path):
    clips = [Utterance(str(number), tmp_path, speaker) for number, speaker in enumerate("aaaaaaabbc")]
    assert "".join(each.speaker for each in from_every_speaker(clips, 6)) == "aaabbc"


def test_degradation_is_seeded_and_uses_the_given_surroundings(clips, tmp_path):
    for part, sound in (("noise", torch.randn(8000) / 9), ("rooms", torch.randn(800) * 0.99 ** torch.arange(800) / 9)):
        (tmp_path / part).mkdir()
        soundfile.write(tmp_path / part / "a.wav", sound.numpy(), 16_000)
    utterances = [Utterance(clip.stem, clip, "me") for clip in clips]
    first, again, other = (
        torch.cat(
            [
                each["features"]
                for each in degraded_features(Caches(tmp_path / name), utterances, around).records.values()
            ]
        )
        for name, around in (("a", Surroundings(tmp_path)), ("b", Surroundings(tmp_path)), ("c", Surroundings(None)))
    )
    assert first.isfinite().all() and torch.equal(first, again) and not torch.equal(first, other)
