"""The authors' VARSTok and WavTokenizer checkpoints, as a `WaveformCodec`."""

import re
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from varstok.codecs.waveform.codec import WaveformCodec
from varstok.config import ClusteringConfig, TokenizerConfig
from varstok.errors import VarstokError

SUFFIXES = (".ckpt", ".pth", ".pt")
_HUB_FILE = re.compile(r"(?P<repository>\w[\w.-]*/\w[\w.-]*)(/(?P<file>.+))?")
# Constructors that trainers' hyper-parameters and callbacks are saved with. They are skipped, never called.
_SETTINGS_TYPES = re.compile(
    r"(argparse|jsonargparse|omegaconf|pathlib|datetime|lightning|pytorch_lightning|lightning_fabric)\..+"
    r"|numpy\.(dtype|_?core\.multiarray\.(scalar|_reconstruct))"
    r"|collections\.(defaultdict|deque)|functools\.partial|builtins\.(frozenset|range|slice)"
)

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


def find_checkpoint(source: str, suits: Callable[[str], bool]) -> Path:
    """A local file, `owner/repository/file` on the Hugging Face hub, or a repository.

    Of a repository's checkpoints, the only one is taken, or else the only one whose name `suits`.
    """
    path = Path(source).expanduser()
    if path.is_file():
        return path
    hub = _HUB_FILE.fullmatch(source)
    if not hub or Path(path.parts[0]).exists() or hub["repository"].endswith(SUFFIXES):
        raise VarstokError(f"there is no file {source}; give a checkpoint's path, or owner/repository/file on the hub")
    return _download(hub["repository"], hub["file"], suits)


def _download(repository: str, file: str | None, suits: Callable[[str], bool]) -> Path:
    import huggingface_hub

    try:
        files = [file] if file else [f for f in huggingface_hub.list_repo_files(repository) if f.endswith(SUFFIXES)]
        chosen = files if len(files) == 1 else list(filter(suits, files))
        if len(chosen) == 1:
            return Path(huggingface_hub.hf_hub_download(repository, chosen[0]))
    except Exception as error:  # the hub's errors and those of its HTTP client share no base class
        raise VarstokError(
            f"cannot fetch from {repository} on the hub ({type(error).__name__}); "
            "check the name and the connection, or download the file and give its path"
        ) from error
    raise VarstokError(f"{repository} holds {len(files)} checkpoints {files}; name one as {repository}/FILE")


def read_weights(path: Path) -> dict[str, Tensor]:
    """The weights of a Lightning checkpoint, read without running what the file names."""
    try:
        foreign = torch.serialization.get_unsafe_globals_in_checkpoint(path)
        with torch.serialization.safe_globals([(_Placeholder(name, (_Empty,), {}), name) for name in foreign]):
            content = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
    except VarstokError as error:
        raise VarstokError(f"{path} {error}") from error
    except Exception as error:  # a damaged archive or pickle fails in a dozen ways
        raise VarstokError(
            f"{path} is damaged, is not a PyTorch checkpoint, or holds code; nothing was run; download it again"
        ) from error
    weights = content.get("state_dict", content) if isinstance(content, dict) else None
    if not isinstance(weights, dict):
        raise VarstokError(f"{path} holds no state_dict; give a VARSTok or WavTokenizer checkpoint")
    return {name: value for name, value in weights.items() if isinstance(name, str) and isinstance(value, Tensor)}


class _Empty:
    """An object that a file merely stores becomes a dict, which can take its items and attributes."""

    def __new__(cls, *_: object) -> Any:
        return OrderedDict()

    def __setstate__(self, state: object) -> None:
        pass


class _Placeholder(type):
    """Stands in for a class or function that the file names, so that the real one is not even imported."""

    def __call__(cls, *_: object) -> Any:
        if not _SETTINGS_TYPES.fullmatch(cls.__name__):
            raise VarstokError(f"would run {cls.__name__!r} when loaded; nothing was run; use a file of weights alone")
        return OrderedDict() if cls.__name__.endswith("defaultdict") else object.__new__(cls)  # type: ignore[arg-type]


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
