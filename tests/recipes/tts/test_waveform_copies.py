from dataclasses import replace

import pytest
import tiny
import torch

from varstok.audio.reading import read_audio
from varstok.cli import main
from varstok.codecs.base import Codec
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec, save_codec
from varstok_recipes.alignment.phones import corpus_phones
from varstok_recipes.corpora import read_corpus
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.preparation.speech import FULL_SCALE, decoded_speech
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_recipes.recipe import load_recipe
from varstok_recipes.tts.copies import copies_within_budget, waveform_copies
from varstok_recipes.tts.tokens import encode_clips, split_copies
from varstok_tts import Synthesizer
from varstok_tts.models.folder import build_model
from varstok_tts.text.front_end import PhonemeFrontEnd, is_pause


def codec_with(**network):
    torch.manual_seed(0)
    return build_codec(TokenizerConfig.parse(tiny.TOKENIZER | {"network": tiny.NETWORK | network})).eval()


@pytest.fixture(scope="module")
def caches(tmp_path_factory):
    return Caches(tmp_path_factory.mktemp("caches"))


@pytest.fixture(scope="module")
def utterances(clips):
    """Five clips with their texts, one with another's, and one with none."""
    own = read_corpus(clips[0].parent).utterances
    return [*own, replace(own[0], id="wrong", text=own[1].text), replace(own[0], id="bare", text=None)]


def test_every_clip_has_phones_and_those_whose_text_fits_are_aligned(caches, utterances):
    phones, speech = corpus_phones(caches, utterances).records, decoded_speech(caches, utterances, 24_000).records
    for each in utterances:
        states = phones[each.id]["states"]
        assert (states.dtype, len(states)) == (torch.uint8, -(-len(speech[each.id]["waveform"]) // 320))
        assert ("owners" in phones[each.id]) == (each.id not in ("wrong", "bare"))
    assert torch.equal(phones["wrong"]["states"], phones["bare"]["states"])
    assert 0.7 < (phones["bare"]["states"] == phones[utterances[0].id]["states"]).float().mean() < 1


@pytest.mark.parametrize(
    ("strides", "way"),
    [((2, 4, 5, 8), "cores"), ((4, 5, 5, 6), "batches"), pytest.param((2, 5, 4, 8), "cuda", marks=pytest.mark.gpu)],
)
def test_copies_keep_their_alignment_at_other_speeds(strides, way, caches, utterances, monkeypatch):
    if way == "batches":
        monkeypatch.setattr(Codec, "batches_on_device", True)
    codec, units = codec_with(strides=strides), corpus_units(caches, utterances, PhonemeFrontEnd())
    devices = [torch.device("cuda" if way == "cuda" else "cpu")]
    tokens = waveform_copies(caches, utterances, units, PhonemeFrontEnd(), codec, range(4), False, devices)
    phones, speech = corpus_phones(caches, utterances).records, decoded_speech(caches, utterances, 24_000).records
    assert [reason for _, reason in tokens.skipped] == ["its text does not match its audio"]
    speeds, prompts = [], 0
    for clip, record in tokens.records.items():
        copies, written = split_copies(record), units.records[clip]["units"]
        if way != "cuda":
            assert copies[0]["ids"].tolist() == encode_clips(codec, [speech[clip]["waveform"] / FULL_SCALE])[0].tolist()
        speeds.append([len(speech[clip]["waveform"]) / codec.hop / each["lengths"].sum() for each in copies])
        for copy, speed in zip(copies, speeds[-1], strict=True):
            edges = torch.cat([torch.zeros(1), (copy["ids"] // len(codec.quantizer.codebook) + 1).cumsum(0)])
            sounds, ends = ~is_pause(copy["units"]), copy["lengths"].cumsum(0)
            assert edges[-1] == ends[-1] and copy["units"][sounds].tolist() == written[~is_pause(written)].tolist()
            heard_ends = torch.stack([(phones[clip]["owners"] == row).nonzero().max() for row in range(sounds.sum())])
            assert (ends[sounds] * speed / codec.frame_rate - (heard_ends + 1) / 75).abs().max() < 0.04
            if "prompt" in copy:
                first, prompts = edges.tolist().index(copy["prompt_start"]), prompts + 1
                assert torch.equal(copy["ids"][first:][: len(copy["prompt"])], copy["prompt"])
                assert 2.5 < (edges[first + len(copy["prompt"])] - edges[first]) / codec.frame_rate < 3.4
    speeds = torch.tensor(speeds)
    assert speeds.shape == (5, 4) and prompts == 8
    assert speeds.std(0).max() < 0.01 < 0.02 < speeds[0].std() and (speeds[:, 0] - 1).abs().max() < 0.01


@pytest.mark.parametrize(
    ("recipe", "change"),
    [
        ("valle", "tts.aids={guided_layers: [1], phoneme_loss_layers: [0, 1], attempts: 1}"),
        ("small", "tts.duration_predictor={width: 32, layers: 1, prompt_tokens: 32}"),
    ],
)
def test_aligned_models_train_on_a_waveform_tokenizer_and_speak(recipe, change, clips, tmp_path):
    save_codec(codec_with(), tmp_path / "tokenizer")
    changes = [
        change,
        "tts.transformer={layers: 2, heads: 2, width: 32, inner_width: 32}",
        "tts_training={steps: 2, augmented_copies: 2, batch_tokens: 640, warmup_steps: 1, short_first_steps: 0}",
    ]
    folders = ["--corpus", clips[0].parent, "--tokenizer", tmp_path / "tokenizer", "--out", tmp_path / "run"]
    with pytest.raises(SystemExit, match="0"):
        main(["recipe", recipe, *map(str, folders), *(f"--set={each}" for each in changes)])
    tts = Synthesizer.load(tmp_path / "run/model")
    speech = tts.stream("He was.", seed=0)
    frames = sum(map(len, speech)) / codec_with().hop
    assert (
        tts.tokenizer.identity == codec_with().identity and 0 < speech.token_count <= frames <= 4 * speech.token_count
    )


@pytest.mark.parametrize(
    ("budget", "copies"),
    [
        ({"steps": 10}, 1),
        ({"steps": 200}, 2),
        ({"steps": 250}, 3),
        ({"steps": 10**5}, 6),
        ({"minutes": 0.01}, 1),
        ({"epochs": 1}, 6),
    ],
)
def test_no_more_copies_are_made_than_the_budget_reaches(budget, copies):
    """An hour fills about 88 of these steps."""
    recipe = load_recipe("valle")
    settings = recipe.tts_training.replace(**{"minutes": None, "accelerator": "cpu"} | budget)
    assert copies_within_budget(build_model(recipe.tts, codec_with(), 61), 3600, settings) == copies


def test_each_clip_is_decoded_once_for_its_phones_and_all_its_copies(utterances, tmp_path, monkeypatch):
    decoded, caches, front_end = [], Caches(tmp_path), PhonemeFrontEnd()
    monkeypatch.setattr(
        "varstok_recipes.preparation.speech.read_audio",
        lambda path, **rest: decoded.append(path) or read_audio(path, **rest),
    )
    corpus = [utterances[1], utterances[4]]
    corpus_phones(caches, corpus)
    units = corpus_units(caches, corpus, front_end)
    tokens = waveform_copies(caches, corpus, units, front_end, codec_with(), range(3), False, [torch.device("cpu")])
    assert decoded == [each.audio for each in corpus] and len(split_copies(tokens.records[corpus[0].id])) == 3
