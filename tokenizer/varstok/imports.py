"""Imports that are put off, so that the command line starts without torch, and those that an extra brings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from varstok.errors import VarstokError


def lazy_exports(package: str, **modules: str) -> Callable[[str], Any]:
    """A module `__getattr__` that imports each name from its submodule on first use."""

    def load(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load


def how_to_install(extra: str) -> str:
    commands = f'pip install "varstok[{extra}]", or in a clone pip install ".[{extra}]"'
    return f"it comes with the '{extra}' extra: {commands}"


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import into the command that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise VarstokError(f"{error.name} is not installed; {how_to_install(extra)}") from error
