"""A TTS model with all that it needs, in memory and as a folder."""

from dataclasses import dataclass, field
from pathlib import Path

import torch
from pydantic import Field

from varstok import model_folder
from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.stamps import is_unchanged
from varstok.settings import Settings
from varstok_tts.config import Aids, TtsConfig
from varstok_tts.models.base import SpeechModel
from varstok_tts.models.duration import DurationModel
from varstok_tts.models.guided import GuidedValle
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import FrontEnd, load_front_end

SHIPPED = Path(__file__).parent.parent / "weights" / "small"
VOICES_FILE = "voices.json"
CARD_FILE = "README.md"
CARD = """\
---
library_name: {library}
pipeline_tag: text-to-speech
language: "{iso_language}"
tags: [varstok, voice-cloning]
---

# A VARSTok text-to-speech model

This model speaks a text in the voice of a short recording. Clone only voices that you have permission to use.

{usage}

| Property | Value |
|---|---|
| Language | `{config.language}`, read as {config.front_end} |
| Transformer | {config.transformer.layers} layers of width {config.transformer.width} |
| Parameters, without the tokenizer's | {parameters:,} |
| Needs the prompt's transcript | {transcript} |
| Tokenizer | `{codec.identity}`, at {codec.sample_rate:,} Hz |

Its training data and its licence are not recorded here. VARSTok leaves this file alone once you have added them.
"""
USAGE = """\
```sh
varstok speak --model FOLDER_OR_HUB_ID --text-file text.txt --prompt voice.wav --out speech.wav
```"""
EXPORT_USAGE = """\
It is a `LlamaForCausalLM` with no text tokenizer. With the model that it was exported from, VARSTok's
`Synthesizer.input_ids` makes its input, and `Synthesizer.waveform` turns its output into sound."""


class BuiltInVoice(Settings):
    """A prompt as this model's tokenizer encodes it."""

    ids: list[int] = Field(min_length=1)
    vector: list[float]
    """The speaker embedding, under the key that voices.json has for it."""
    text: str | None = None


class _StoredConfig(Settings):
    tokenizer: str
    """The identity of the tokenizer that the model was trained on."""
    model: TtsConfig


class _StoredVoices(Settings):
    default: str | None
    voices: dict[str, BuiltInVoice]


@dataclass
class TtsParts:
    """All that speaking needs, as a model folder holds it."""

    model: SpeechModel
    codec: Codec
    front_end: FrontEnd
    voices: dict[str, BuiltInVoice] = field(default_factory=dict)
    """From low to high."""
    default_voice: str | None = None


def build_model(config: TtsConfig, codec: Codec, symbols: int) -> SpeechModel:
    """An untrained model of the kind that `config` describes."""
    if config.duration_predictor:
        return DurationModel(config, codec, symbols)
    if config.aids != Aids():
        return GuidedValle(config, codec, symbols)
    return Valle(config, codec, symbols)


def save_tts(parts: TtsParts, folder: Path, half: bool) -> None:
    model_folder.save_codec(parts.codec, folder / model_folder.TOKENIZER_FOLDER, half)
    parts.front_end.save(folder)
    voices = _StoredVoices(default=parts.default_voice, voices=parts.voices)
    atomic.write_text(folder / VOICES_FILE, voices.model_dump_json() + "\n")
    write_card(parts, folder)
    config = _StoredConfig(tokenizer=parts.codec.identity, model=parts.model.config)
    model_folder.save_model(folder, "tts", config.model_dump(mode="json"), parts.model, half)


def write_card(parts: TtsParts, folder: Path, as_export: bool = False) -> None:
    """A model card for the Hugging Face hub, unless the user has written one. It tells nothing of the corpus."""
    path, config = folder / CARD_FILE, parts.model.config
    if path.exists() and not is_unchanged(path):
        return
    card = CARD.format(
        library="transformers" if as_export else "varstok",
        iso_language=config.language.partition("-")[0],
        config=config,
        usage=EXPORT_USAGE if as_export else USAGE,
        parameters=sum(each.numel() for each in parts.model.parameters()),
        transcript="Yes" if parts.model.needs_transcript else "No",
        codec=parts.codec,
    )
    atomic.write_text(path, card)


def find_tts(source: str | Path | None) -> Path:
    """As `find_model`, but the shipped model is the one that speaks."""
    return model_folder.find_model(source, SHIPPED)


def load_tts(source: str | Path | None, device: torch.device | str = "cpu") -> TtsParts:
    folder = find_tts(source)
    kind, settings = model_folder.read_config(folder)
    if kind != "tts":
        raise VarstokError(f"{folder} holds a {kind}, which cannot speak; give a TTS model, or train one on it")
    config = _StoredConfig.parse(settings, folder / model_folder.CONFIG_FILE)
    codec = model_folder.load_codec(folder)
    if codec.identity != config.tokenizer:
        raise VarstokError(
            f"{folder} was trained on tokenizer {config.tokenizer}, but holds {codec.identity}; restore its own"
        )
    front_end = load_front_end(folder, config.model.front_end, config.model.language)
    model = model_folder.load_weights(folder, lambda: build_model(config.model, codec, len(front_end.symbols)))
    stored = _StoredVoices.parse(model_folder.read_json(folder / VOICES_FILE), folder / VOICES_FILE)
    return TtsParts(model.to(device), codec.to(device), front_end, stored.voices, stored.default)
