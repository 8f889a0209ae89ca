"""What to say when an optional dependency is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from varstok.errors import VarstokError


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
