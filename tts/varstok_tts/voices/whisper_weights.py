"""Whisper's weights as the Hugging Face hub stores them, in an openai-whisper model."""

import json
from pathlib import Path
from typing import Any

from huggingface_hub import hf_hub_download
from safetensors.torch import load_file
from whisper.model import ModelDimensions, Whisper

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
    config = json.loads(_find(source, "config.json").read_bytes())
    model = Whisper(ModelDimensions(**{ours: config[theirs] for ours, theirs in DIMENSIONS.items()}))
    weights = load_file(_find(source, "model.safetensors"))
    weights.pop("proj_out.weight", None)  # tied to the token embedding
    model.load_state_dict({_rename(name): values for name, values in weights.items()})
    return model


def _find(source: str, file: str) -> Path:
    return Path(source, file) if Path(source).is_dir() else Path(hf_hub_download(source, file))


def _rename(name: str) -> str:
    for theirs, ours in RENAMED.items():
        name = name.replace(theirs, ours)
    return name.removeprefix("model.")
