from dataclasses import dataclass


@dataclass(frozen=True)
class Cue:
    """A subtitle, with its times in seconds."""

    text: str
    start: float
    end: float
