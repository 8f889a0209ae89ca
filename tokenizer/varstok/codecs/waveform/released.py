"""The authors' VARSTok and WavTokenizer checkpoints, as a `WaveformCodec`."""

import re
from typing import NamedTuple

import torch
from torch import Tensor

from varstok.codecs.waveform.checkpoint_file import find_checkpoint, read_weights
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.config import ClusteringConfig, TokenizerConfig
from varstok.errors import VarstokError

RELEASED_CLUSTERING = {"variant": "released", "neighbors": 10}
DISCRIMINATORS_FILE = "discriminators.safetensors"
"""Beside an imported model: its discriminators, under the authors' names. Only training reads it."""

_ENCODER = "feature_extractor.encodec.encoder.model"
_CODEBOOK = "feature_extractor.encodec.quantizer.vq.layers.0._codebook"
_DISCRIMINATORS = ("multiperioddisc.", "multiresddisc.", "dac.")
# Our names become theirs by these substitutions, in order.
_RENAMES = [
    (r"^quantizer\.codebook", f"{_CODEBOOK}.embed"),
    (r"^quantizer\.counts", f"{_CODEBOOK}.cluster_size"),
    (r"^(encoder\..*)\.narrow", r"\1.block.1"),
    (r"^(encoder\..*)\.widen", r"\1.block.3"),
    (r"^(encoder\..*)\.(weight|bias)$", r"\1.conv.conv.\2"),
    (r"^encoder\.convolutions", _ENCODER),
    (r"^encoder\.lstm", f"{_ENCODER}.13.lstm"),
    (r"^encoder\.output", f"{_ENCODER}.15"),
    (r"^decoder\.", ""),
    (r"^backbone\.context", "backbone.pos_net"),
    (r"\.(q|k|v)(uery|ey|alue)\.", r".\1."),
    (r"\.output\.", ".proj_out."),
    (r"^backbone\.blocks", "backbone.convnext"),
    (r"\.depthwise\.", ".dwconv."),
    (r"\.widen\.", ".pwconv1."),
    (r"\.narrow\.", ".pwconv2."),
    (r"\.scale$", ".gamma"),
    (r"^(backbone(\.convnext\.\d+)?\.norm)\.weight", r"\1.scale.weight"),
    (r"^(backbone(\.convnext\.\d+)?\.norm)\.bias", r"\1.shift.weight"),
    (r"\.final_norm\.", ".final_layer_norm."),
    (r"^head\.spectrum", "head.out"),
]


class Imported(NamedTuple):
    codec: WaveformCodec
    discriminators: dict[str, Tensor]


def import_released(source: str, kind: str, threshold: float | None = None, max_span: int | None = None) -> Imported:
    """Convert one of the authors' checkpoints, reading its sizes from the weights.

    The file does not record its `kind`, and only its name says how it clusters.
    """
    asked = _clustering(kind, threshold, max_span)
    path = find_checkpoint(source, lambda name: _stated_in(name) == (asked.threshold, asked.max_span))
    clustering = asked
    if stated := _stated_in(path.name):
        if kind != "varstok" or threshold not in (None, stated[0]) or max_span not in (None, stated[1]):
            raise VarstokError(
                f"by its name, {path.name} is a VARSTok file with τ {stated[0]} and S_max {stated[1]}; "
                "import it as that, and give other values to `varstok encode`"
            )
        clustering = _clustering(kind, *stated)
    weights = read_weights(path)
    try:
        config = TokenizerConfig.parse(_sizes(weights) | {"clustering": clustering}, source)
        with torch.device("meta"):  # sizes are not to be trusted before the weights are seen to have them
            shapes = {name: tensor.shape for name, tensor in WaveformCodec(config).state_dict().items()}
        converted = {name: _convert(weights, released_name(name)).reshape(shape) for name, shape in shapes.items()}
    except KeyError as error:
        raise VarstokError(f"{source} lacks {error}; give a VARSTok or WavTokenizer checkpoint") from error
    except (RuntimeError, IndexError) as error:
        raise VarstokError(f"{source} has weights of odd shapes; give a VARSTok or WavTokenizer checkpoint") from error
    discriminators = {
        name: tensor.to(torch.float32, copy=True, memory_format=torch.contiguous_format)
        for name, tensor in weights.items()
        if name.startswith(_DISCRIMINATORS)
    }
    if not all(tensor.isfinite().all() for tensor in (converted | discriminators).values()):
        raise VarstokError(f"{source} has weights that are NaN or infinite; use an earlier checkpoint")
    codec = WaveformCodec(config)
    codec.load_state_dict(converted)
    return Imported(codec.eval(), discriminators)


def released_name(name: str) -> str:
    for pattern, replacement in _RENAMES:
        name = re.sub(pattern, replacement, name)
    return name


def _stated_in(name: str) -> tuple[float, int] | None:
    """The τ and S_max in a name such as varstok_thres08_maxspan4.ckpt."""
    found = re.search(r"thres0\.?(\d+)_maxspan(\d+)", name)
    return (float(f"0.{found[1]}"), int(found[2])) if found else None


def _clustering(kind: str, threshold: float | None, max_span: int | None) -> ClusteringConfig:
    if kind == "wavtokenizer":
        if max_span != 1 and (threshold, max_span) != (None, None):
            raise VarstokError("WavTokenizer has a fixed rate; drop --threshold and --max-span, or use --kind varstok")
        max_span = 1
    given = {name: value for name, value in [("threshold", threshold), ("max_span", max_span)] if value is not None}
    return ClusteringConfig.parse(RELEASED_CLUSTERING | given, "clustering")


def _sizes(weights: dict[str, Tensor]) -> dict[str, dict[str, object]]:
    codebook = weights[f"{_CODEBOOK}.embed"]
    network = {
        "kind": "waveform",
        "strides": [weights[f"{_ENCODER}.{layer}.conv.conv.weight_v"].shape[2] // 2 for layer in (3, 6, 9, 12)],
        "encoder_width": weights[f"{_ENCODER}.0.conv.conv.weight_v"].shape[0],
        "decoder_width": weights["backbone.embed.weight"].shape[0],
        "decoder_inner_width": weights["backbone.convnext.0.pwconv1.weight"].shape[0],
        "decoder_layers": sum(bool(re.fullmatch(r"backbone\.convnext\.\d+\.gamma", name)) for name in weights),
    }
    return {"network": network, "quantizer": {"codebook_size": codebook.shape[0], "dimensions": codebook.shape[1]}}


def _convert(weights: dict[str, Tensor], name: str) -> Tensor:
    if name.endswith(".conv.conv.weight"):  # weight norm, folded
        direction, length = weights[f"{name}_v"].float(), weights[f"{name}_g"].float()
        return direction * (length / torch.linalg.vector_norm(direction, dim=(1, 2), keepdim=True))
    if name.endswith((".scale.weight", ".shift.weight")):  # a row for each bandwidth, of which inference uses the first
        return weights[name][0]
    return weights[name]
