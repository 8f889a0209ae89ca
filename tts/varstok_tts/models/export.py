"""A model with no duration predictor, as the Hugging Face folder of a LlamaForCausalLM, and what engines make of it."""

import json
from collections.abc import Iterable, Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from torch import Tensor

from varstok import model_folder
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_unnamed
from varstok.imports import needs_extra
from varstok.tokens import as_row
from varstok_tts.models.base import Prompt, Request, SpeechModel
from varstok_tts.models.folder import TtsParts, write_card
from varstok_tts.models.transformer import NORM_EPSILON
from varstok_tts.models.valle import Valle

POSITIONS = 4096
LAYOUT_FILE = "varstok.json"
GENERATION_FILE = "generation_config.json"
GGUF_FILE = "model.gguf"

Ids = Tensor | np.ndarray | Sequence[int]


def as_llama(model: SpeechModel) -> Valle:
    if not isinstance(model, Valle):
        raise VarstokError(
            "a Llama has no duration predictor, so this model cannot be exported; use a `valle` or `paper` model"
        )
    return model


def speech_tokens(model: SpeechModel, made: Ids | Sequence[Ids], prompt: Prompt) -> list[list[int]]:
    """Each row that an engine `made` after `prompt`, without its prefix, and up to its EOS."""
    has_rows = np.iterable(made) and any(map(np.iterable, made))
    rows = []
    for row in made if has_rows else [made]:
        if (checked := as_row(row, "ids")).ndim != 1:
            raise VarstokError("the IDs are neither one row nor a list of rows; give what the engine made")
        ids = checked.tolist()
        if isinstance(model, Valle) and (start := model.layout.start_of_speech) in ids:
            prefix = model.sequence(Request(prompt.units, prompt)).tolist()
            ending, ids = prefix[prefix.index(start) :], ids[ids.index(start) :]
            if ids[: len(ending)] != ending:
                raise VarstokError("these IDs follow another voice's prefix; give the voice that `input_ids` was given")
            ids = ids[len(ending) :]
        ids = ids[: ids.index(model.eos)] if model.eos in ids else ids
        if not ids or not all(isinstance(each, int) and 0 <= each < model.eos for each in ids):
            raise VarstokError(f"the IDs are not speech; give one or more whole numbers from 0 to {model.eos - 1}")
        rows.append(ids)
    return rows


def export_llama(
    parts: TtsParts, folder: Path, inputs: Iterable[Path] = (), force: bool = False, gguf: bool = False
) -> None:
    """Write the model, the layout of its vocabulary, and the tokenizer that turns its IDs into sound.

    With `gguf`, or where the folder has one from an earlier export, the model is also written for llama.cpp.
    """
    model = as_llama(parts.model)
    if gguf := gguf or (folder / GGUF_FILE).exists():
        with needs_extra("gguf"):
            import_module("gguf")
    if (folder / model_folder.CONFIG_FILE).exists() and not (folder / LAYOUT_FILE).exists() and not force:
        raise VarstokError(f"{folder} holds another model; give an empty folder, or replace it with --force")
    if folder.is_dir():
        written = [
            folder / LAYOUT_FILE,
            folder / GENERATION_FILE,
            folder / GGUF_FILE,
            *model_folder.model_files(folder),
        ]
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
    write_card(parts, folder, as_export=True)
    model_folder.save_codec(parts.codec, folder / model_folder.TOKENIZER_FOLDER)
    if gguf:
        write_gguf(folder)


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


def write_gguf(folder: Path) -> Path:
    """An exported folder's model for llama.cpp, with 8-bit matrices where their width allows it."""
    import gguf

    config, kinds = model_folder.read_json(folder / model_folder.CONFIG_FILE), gguf.GGMLQuantizationType
    heads, layers = config["num_attention_heads"], config["num_hidden_layers"]
    writer = gguf.GGUFWriter(None, "llama")
    # Its server spells out what it makes, so each ID needs a name.
    writer.add_tokenizer_model("llama")
    writer.add_token_list([f"<{number}>" for number in range(config["vocab_size"])])
    writer.add_eos_token_id(config["eos_token_id"])
    writer.add_add_bos_token(False)
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_block_count(layers)
    writer.add_head_count(heads)
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, layers)
    for name, weight in load_file(folder / model_folder.WEIGHTS_FILE).items():
        if name.endswith(("q_proj.weight", "k_proj.weight")):
            # llama.cpp rotates neighbouring dimensions, where transformers pairs the two halves of a head.
            weight = weight.unflatten(0, (heads, 2, -1)).transpose(1, 2).flatten(0, 2)
        in_blocks = weight.ndim == 2 and weight.shape[1] % gguf.GGML_QUANT_SIZES[kinds.Q8_0][0] == 0
        kind = kinds.Q8_0 if in_blocks else kinds.F32
        writer.add_tensor(str(names.get_name(name, [".weight"])), gguf.quantize(weight.numpy(), kind), raw_dtype=kind)
    with atomic.atomic_path(folder / GGUF_FILE) as scratch, closing(writer):
        writer.write_header_to_file(scratch)
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()
    return folder / GGUF_FILE
