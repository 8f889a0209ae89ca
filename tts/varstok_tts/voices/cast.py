"""A cast: the voices of the people who speak in a text."""

from collections.abc import Callable, Iterable, Mapping

from varstok.errors import VarstokError
from varstok_tts.text.markup.cast import cast_name
from varstok_tts.voices.prompt_cache import VoiceSource
from varstok_tts.voices.voice import Voice

MOST_NAMES = 200


class Cast(dict[str, Voice]):
    """Prepared voices by name. It may serve many texts, so whoever makes it also calls `check_heard`."""

    def __init__(self, sources: Mapping[str, VoiceSource], prepare: Callable[[VoiceSource], Voice]) -> None:
        if not isinstance(sources, Mapping) or not all(isinstance(name, str) and name.strip() for name in sources):
            raise VarstokError('the cast must give each name a voice, as in {"Anna": "alto"}')
        if len(sources) > MOST_NAMES:
            raise VarstokError(f"the cast has {len(sources)} names; give at most {MOST_NAMES}")
        for name in sources:
            if (first := cast_name(name, sources)) != name:
                raise VarstokError(f"the cast has both {first!r} and {name!r}, which are one name; give it once")
        super().__init__({name: prepare(source) for name, source in sources.items()})

    def check_heard(self, speakers: Iterable[str | None]) -> None:
        """Refuse a name that has no line, since it is most likely misspelt."""
        heard = set(speakers)
        if silent := ", ".join(repr(name) for name in self if name not in heard):
            raise VarstokError(
                f"the text has no line for {silent} of the cast; start a paragraph with the name and a colon"
            )
