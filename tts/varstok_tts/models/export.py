"""A model with no duration predictor, as the Hugging Face folder of a LlamaForCausalLM."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import save_file
from torch import Tensor

from varstok import model_folder
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_unnamed
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.transformer import NORM_EPSILON
from varstok_tts.models.valle import Valle

POSITIONS = 4096
LAYOUT_FILE = "varstok.json"
GENERATION_FILE = "generation_config.json"


def export_llama(parts: TtsParts, folder: Path, inputs: Iterable[Path] = (), force: bool = False) -> None:
    """Write the model, the layout of its vocabulary, and the tokenizer that turns its IDs into sound."""
    model = parts.model
    if not isinstance(model, Valle):
        raise VarstokError(
            "a Llama has no duration predictor, so this model cannot be exported; use a `valle` or `paper` model"
        )
    if (folder / model_folder.CONFIG_FILE).exists() and not (folder / LAYOUT_FILE).exists() and not force:
        raise VarstokError(f"{folder} holds another model; give an empty folder, or replace it with --force")
    if folder.is_dir():
        written = [folder / LAYOUT_FILE, folder / GENERATION_FILE, *model_folder.model_files(folder)]
        check_unnamed(written, inputs, force)
    sampling = model.config.sampling
    documents = {
        LAYOUT_FILE: model.layout.describe(parts.front_end.symbols),
        model_folder.CONFIG_FILE: llama_config(model),
        GENERATION_FILE: {
            "do_sample": sampling.temperature > 0,
            **(sampling.model_dump() if sampling.temperature else {}),
            "eos_token_id": model.eos,
            "pad_token_id": model.eos,
            "suppress_tokens": list(range(model.layout.start_of_speech, model.embedding.num_embeddings)),
        },
    }
    for name, document in documents.items():
        atomic.write_text(folder / name, json.dumps(document, indent=2, ensure_ascii=False) + "\n")
    with atomic.atomic_path(folder / model_folder.WEIGHTS_FILE) as scratch:
        save_file({name: weight.clone() for name, weight in llama_weights(model).items()}, scratch, {"format": "pt"})
    parts.front_end.save(folder)
    model_folder.save_codec(parts.codec, folder / model_folder.TOKENIZER_FOLDER)


def llama_config(model: Valle) -> dict[str, Any]:
    size = model.config.transformer
    return {
        "architectures": ["LlamaForCausalLM"],
        "model_type": "llama",
        "vocab_size": model.embedding.num_embeddings,
        "hidden_size": size.width,
        "intermediate_size": size.inner_width,
        "num_hidden_layers": size.layers,
        "num_attention_heads": size.heads,
        "num_key_value_heads": size.heads,
        "hidden_act": "silu",
        "max_position_embeddings": POSITIONS,
        "rms_norm_eps": NORM_EPSILON,
        "rope_theta": size.rotary_base,
        "tie_word_embeddings": False,
        "bos_token_id": None,
        "eos_token_id": model.eos,
        "torch_dtype": "float32",
    }


def llama_weights(model: Valle) -> dict[str, Tensor]:
    head = model.head.weight
    # A Llama also scores the text's symbols. With the mean logit, they are as good as never drawn.
    unused = head.mean(dim=0).expand(model.embedding.num_embeddings - len(head), -1)
    weights = {
        "model.embed_tokens": model.embedding.weight,
        "model.norm": model.transformer.norm.weight,
        "lm_head": torch.cat([head, unused]),
    }
    for number, block in enumerate(model.transformer.blocks):
        own = {name.removesuffix(".weight"): weight for name, weight in block.named_parameters()}
        (query, key, value), (gate, up) = own["query_key_value"].chunk(3), own["gate_up"].chunk(2)
        layer = {
            "input_layernorm": own["attention_norm"],
            "self_attn.q_proj": query,
            "self_attn.k_proj": key,
            "self_attn.v_proj": value,
            "self_attn.o_proj": own["attention_out"],
            "post_attention_layernorm": own["feed_norm"],
            "mlp.gate_proj": gate,
            "mlp.up_proj": up,
            "mlp.down_proj": own["down"],
        }
        weights |= {f"model.layers.{number}.{name}": weight for name, weight in layer.items()}
    return {f"{name}.weight": weight.detach() for name, weight in weights.items()}
