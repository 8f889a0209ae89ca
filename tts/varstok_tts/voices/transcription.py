"""Speech to text with Whisper."""

import json
from pathlib import Path
from typing import Any

from safetensors.torch import load_file
from torch import Tensor

from varstok.audio.reading import as_mono, resample
from varstok.errors import VarstokError
from varstok.files.cache_home import cache_home
from varstok.imports import needs_extra
from varstok.model_folder import HUB_ID

RATE = 16_000
WINDOW_SECONDS = 30
# These come from the hub, as other models do, so that each is fetched once however it is named.
_ON_THE_HUB = ("tiny", "base", "small")
# Whisper's codes, where they are not the first part of espeak's.
_LANGUAGE_CODES = {"cmn": "zh", "hyw": "hy", "nb": "no"}

# From the names of transformers' Whisper to those of openai-whisper.
DIMENSIONS = {
    "n_mels": "num_mel_bins",
    "n_vocab": "vocab_size",
    "n_audio_ctx": "max_source_positions",
    "n_audio_state": "d_model",
    "n_audio_head": "encoder_attention_heads",
    "n_audio_layer": "encoder_layers",
    "n_text_ctx": "max_target_positions",
    "n_text_state": "d_model",
    "n_text_head": "decoder_attention_heads",
    "n_text_layer": "decoder_layers",
}
# Applied in this order, since some names hold others.
RENAMED = {
    "encoder.layer_norm": "encoder.ln_post",
    "decoder.layer_norm": "decoder.ln",
    "embed_positions.weight": "positional_embedding",
    "embed_tokens": "token_embedding",
    "layers": "blocks",
    "final_layer_norm": "mlp_ln",
    "_layer_norm": "_ln",
    "self_attn": "attn",
    "encoder_attn": "cross_attn",
    "q_proj": "query",
    "k_proj": "key",
    "v_proj": "value",
    "out_proj": "out",
    "fc1": "mlp.0",
    "fc2": "mlp.2",
}


def load_transformers_whisper(source: str) -> Any:
    """`source` is a hub id, or a folder with config.json and model.safetensors."""
    from whisper.model import ModelDimensions, Whisper

    config = json.loads(_find(source, "config.json").read_bytes())
    model = Whisper(ModelDimensions(**{ours: config[theirs] for ours, theirs in DIMENSIONS.items()}))
    weights = load_file(_find(source, "model.safetensors"))
    weights.pop("proj_out.weight", None)  # tied to the token embedding
    model.load_state_dict({_rename(name): values for name, values in weights.items()})
    return model


def _find(source: str, file: str) -> Path:
    from huggingface_hub import hf_hub_download

    return Path(source, file) if Path(source).is_dir() else Path(hf_hub_download(source, file))


def _rename(name: str) -> str:
    for theirs, ours in RENAMED.items():
        name = name.replace(theirs, ours)
    return name.removeprefix("model.")


class Transcriber:
    """Greedy Whisper. `model` is OpenAI's name or .pt file, or a hub id or folder in transformers' format.

    `language` is espeak's code or Whisper's. None is detected from each clip.
    """

    def __init__(self, model: str | Path = "large-v3", device: str = "cpu", language: str | None = "en") -> None:
        with needs_extra("whisper"):
            import whisper

        path = Path(model).expanduser()
        source = str(path if path.exists() else model)
        if source in _ON_THE_HUB and not _openai_file(source).is_file():
            source = f"openai/whisper-{source}"
        names = ", ".join(whisper.available_models())
        remedy = (
            "give the path of an openai-whisper .pt file or a transformers folder, "
            f"or with a network a hub id such as openai/whisper-base or one of {names}"
        )
        is_openai_format = source in whisper.available_models() or path.is_file()
        is_hub_id = (
            HUB_ID.fullmatch(source) and path.suffix != ".pt" and (source != str(model) or not path.parent.exists())
        )
        if not (is_openai_format or is_hub_id or path.is_dir()):
            raise VarstokError(f"there is no Whisper model {model}; {remedy}")
        try:
            loaded = whisper.load_model(source, device) if is_openai_format else load_transformers_whisper(source)
            self.model = loaded.to(device).eval()
        except Exception as error:  # a failed download and a foreign file raise many kinds
            raise VarstokError(f"cannot load Whisper {model} ({type(error).__name__}); {remedy}") from error
        self.name = Path(source).name.removeprefix("whisper-")
        self.language = language and _LANGUAGE_CODES.get(base := language.partition("-")[0], base)
        known = list(whisper.tokenizer.LANGUAGES)[: self.model.num_languages] if self.model.is_multilingual else ["en"]
        if self.language and self.language not in known:
            raise VarstokError(f"Whisper {self.name} does not know the language {language}")

    def __call__(self, waveform: Tensor, sample_rate: int) -> str:
        speech = resample(as_mono(waveform), sample_rate, RATE)
        result = self.model.transcribe(
            speech,
            language=self.language,
            temperature=0.0,
            condition_on_previous_text=False,
            # Timestamps let a window start between words, which only long clips need.
            without_timestamps=len(speech) <= WINDOW_SECONDS * RATE,
            fp16=self.model.device.type == "cuda",
        )
        return result["text"].strip()


def _openai_file(name: str) -> Path:
    """Where openai-whisper keeps a model that it has fetched."""
    return cache_home() / "whisper" / f"{name}.pt"
