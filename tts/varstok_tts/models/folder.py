"""A TTS model with all that it needs, in memory and as a folder."""

from dataclasses import dataclass, field
from pathlib import Path

import torch
from pydantic import Field

from varstok import model_folder
from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.settings import Settings
from varstok_tts.config import Aids, TtsConfig
from varstok_tts.models.base import SpeechModel
from varstok_tts.models.duration import DurationModel
from varstok_tts.models.guided import GuidedValle
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import FrontEnd, load_front_end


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


SHIPPED = Path(__file__).parent.parent / "weights" / "small"
VOICES_FILE = "voices.json"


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
    config = _StoredConfig(tokenizer=parts.codec.identity, model=parts.model.config)
    model_folder.save_model(folder, "tts", config.model_dump(mode="json"), parts.model, half)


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
