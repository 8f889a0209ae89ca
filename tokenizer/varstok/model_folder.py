"""Model folders: config.json and model.safetensors. A TTS folder holds its tokenizer's folder."""

import hashlib
import json
import re
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from varstok.codecs.base import Codec
from varstok.compatibility import current_settings, current_weights
from varstok.config import SourceFilterConfig, TokenizerConfig
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.text_file import read_text

VERSION = 4
"""Earlier versions lack some settings, whose defaults keep their meaning, and use the names in `compatibility`."""
WEIGHTS = Path(__file__).parent / "weights"
SHIPPED_TOKENIZER = WEIGHTS / "small"
CONFIG_FILE = "config.json"
WEIGHTS_FILE = "model.safetensors"
CHECKSUM_KEY = "sha256, version 4"
"""One key tells both, since safetensors writes several in an order that varies."""
TOKENIZER_FOLDER = "tokenizer"
_OTHER_FILES = ("discriminators.safetensors", "speakers.json", "symbols.json", "subwords.model", "voices.json")
NAMED_TTS_MODELS = ("small", "valle")
HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")

Network = TypeVar("Network", bound=nn.Module)


def build_codec(config: TokenizerConfig) -> Codec:
    """An untrained codec. This is the one place that turns a config into a network."""
    if isinstance(config.network, SourceFilterConfig):
        from varstok.codecs.source_filter.codec import SourceFilterCodec

        return SourceFilterCodec(config)
    from varstok.codecs.waveform.codec import WaveformCodec

    return WaveformCodec(config)


def find_model(source: str | Path | None, shipped: Path = SHIPPED_TOKENIZER) -> Path:
    """`shipped` for None or "shipped"; else a folder, a built-in name, or a hub id such as owner/name."""
    if source is None or (source == "shipped" and not Path(source).is_dir()):
        return shipped
    folder = Path(source).expanduser()
    if folder.is_dir():
        return folder
    if source in NAMED_TTS_MODELS:
        return _named_tts_model(str(source))
    # A missing folder inside one that exists is a slip of the hand, and is not looked up online.
    if not isinstance(source, str) or not HUB_ID.fullmatch(source) or folder.parent.exists():
        raise VarstokError(
            f"there is no model folder {source}; "
            f"give {', '.join(NAMED_TTS_MODELS)}, a folder with a {CONFIG_FILE}, or a hub id"
        )
    import huggingface_hub

    try:
        return Path(huggingface_hub.snapshot_download(source, allow_patterns=["*.json", "*.safetensors", "*.model"]))
    except Exception as error:  # the hub's client raises many unrelated types
        raise VarstokError(
            f"{source} is not a folder, and the hub did not supply it ({type(error).__name__}); check the name"
        ) from error


def _named_tts_model(name: str) -> Path:
    """A shipped TTS model's folder, found without importing its package: tokenizing needs only its config."""
    package = find_spec("varstok_tts")
    folder = Path(package.origin).parent / "weights" / name if package and package.origin else None
    if not (folder and folder.is_dir()):
        raise VarstokError(f"this installation has no {name} model; train one with `varstok recipe {name}`")
    return folder


def model_files(source: str | Path | None) -> list[Path]:
    """The files that a model folder can hold, its tokenizer's too: the inputs of whatever loads it."""
    folder, names = find_model(source), (CONFIG_FILE, WEIGHTS_FILE, *_OTHER_FILES)
    return [each / name for each in (folder, folder / TOKENIZER_FOLDER) for name in names]


def read_config(folder: Path) -> tuple[str, dict[str, Any]]:
    """The folder's kind, "tokenizer" or "tts", and its settings."""
    path = folder / CONFIG_FILE
    if not path.is_file():
        raise VarstokError(f"{folder} has no {CONFIG_FILE}; give a model folder")
    settings = read_json(path)
    try:
        version, kind = settings.pop("version"), settings.pop("kind")
    except (KeyError, TypeError, AttributeError) as error:
        raise VarstokError(f"{path} is not a VARSTok config; give one of its model folders") from error
    if version not in range(1, VERSION + 1):
        raise VarstokError(f"{path} has version {version!r}, and {VERSION} is the newest known; upgrade varstok")
    return kind, current_settings(settings) if version < 3 else settings


def read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise VarstokError(f"{path} is damaged; restore the model") from error


def save_model(folder: Path, kind: str, settings: dict[str, Any], network: nn.Module, half: bool) -> None:
    """Write a model folder. `half` stores parameters in float16, but not buffers such as the codebook."""
    parameters = dict(network.named_parameters())
    weights = {
        name: (tensor.half() if half and name in parameters else tensor).cpu().contiguous()
        for name, tensor in network.state_dict().items()
    }
    write_tensors(folder / WEIGHTS_FILE, weights)
    config = {"version": VERSION, "kind": kind, **settings}
    atomic.write_text(folder / CONFIG_FILE, json.dumps(config, indent=2, ensure_ascii=False) + "\n")


def write_tensors(path: Path, weights: dict[str, Tensor]) -> None:
    with atomic.atomic_path(path) as scratch:
        save_file(weights, scratch, {CHECKSUM_KEY: checksum(weights)})


def read_tensors(path: Path) -> dict[str, Tensor]:
    try:
        with safe_open(path, "pt") as file:
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
            header = file.metadata() or {}
    except (OSError, SafetensorError) as error:
        raise VarstokError(f"{path} is missing or damaged; restore the model") from error
    if (recorded := header.get(CHECKSUM_KEY, header.get("sha256"))) and recorded != checksum(weights):
        raise VarstokError(f"{path} is damaged: its checksum is wrong; restore the model")
    return weights if CHECKSUM_KEY in header else current_weights(weights)


class _UninitialisedLayers(TorchFunctionMode):
    """Within it, linear layers and convolutions skip drawing their weights, which is a third of loading a model."""

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return kwargs["tensor"] if function is nn.init.kaiming_uniform_ else function(*args, **kwargs or {})


def load_weights(folder: Path, build: Callable[[], Network]) -> Network:
    path = folder / WEIGHTS_FILE
    weights = read_tensors(path)
    # Building draws initial weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]), _UninitialisedLayers():
        network = build()
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise VarstokError(f"{path} does not fit the {CONFIG_FILE} beside it; restore the model") from error
    return network.eval()


def save_codec(codec: Codec, folder: str | Path, half: bool = False) -> None:
    save_model(Path(folder), "tokenizer", codec.config.model_dump(mode="json"), codec, half)


def load_codec(source: str | Path | None) -> Codec:
    """Load a codec from a tokenizer's folder, or from the TTS folder that holds one."""
    folder = find_model(source)
    kind, settings = read_config(folder)
    if kind != "tokenizer":
        return load_codec(tokenizer_folder(folder))
    config = TokenizerConfig.parse(settings, folder / CONFIG_FILE)
    return load_weights(folder, lambda: build_codec(config))


def tokenizer_folder(tts_folder: Path) -> Path:
    """A TTS model holds its own tokenizer. Only the shipped ones leave it out, and name one that ships too."""
    own = tts_folder / TOKENIZER_FOLDER
    return own if own.exists() else shipped_tokenizers().get(str(read_config(tts_folder)[1].get("tokenizer")), own)


def shipped_tokenizers() -> dict[str, Path]:
    """The folder of every tokenizer that a release has shipped, by its identity."""
    return {identity: WEIGHTS / name for name, identity in read_json(WEIGHTS / "identities.json").items()}


def checksum(weights: dict[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(weights):
        digest.update(weights[name].reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()
