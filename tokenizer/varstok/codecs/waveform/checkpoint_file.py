"""The weights of a Lightning checkpoint, from a path or the hub, read without running what the file names."""

import re
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from varstok.errors import VarstokError

SUFFIXES = (".ckpt", ".pth", ".pt")
_HUB_FILE = re.compile(r"(?P<repository>\w[\w.-]*/\w[\w.-]*)(/(?P<file>.+))?")
# Constructors that trainers' hyper-parameters and callbacks are saved with. They are skipped, never called.
_SETTINGS_TYPES = re.compile(
    r"(argparse|jsonargparse|omegaconf|pathlib|datetime|lightning|pytorch_lightning|lightning_fabric)\..+"
    r"|numpy\.(dtype|_?core\.multiarray\.(scalar|_reconstruct))"
    r"|collections\.(defaultdict|deque)|functools\.partial|builtins\.(frozenset|range|slice)"
)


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
