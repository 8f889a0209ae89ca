"""The labels of a script, such as `ANNA:`, which name who speaks."""

import re
from collections.abc import Collection, Iterator
from functools import lru_cache

from varstok_tts.text.characters import clean
from varstok_tts.text.english.rules import leads_on
from varstok_tts.text.markup.tags import PLACEHOLDER

_LABEL = re.compile(rf"(?P<directions>(?: |{PLACEHOLDER})*+)(?P<name>[^:：\n]{{1,100}}+)[:：](?![\d/])")
_MANNER = re.compile(r"(?<=\S) ?[(\[][^()\[\].?!]{1,60}[)\]]$")  # as in "ANNA (softly):"


def cast_name(written: str, cast: Collection[str]) -> str | None:
    """The name as the cast spells it. Case and spacing do not count."""
    return next((name for name in cast if _folded(name) == _folded(written)), None)


@lru_cache(1024)
def _folded(name: str) -> str:
    return " ".join(clean(name).casefold().split()).strip("*_[]")


def turns(block: str, cast: Collection[str]) -> Iterator[tuple[str | None, str]]:
    """The block, parted at each line that opens with a name of the cast: that name, and the words after it."""
    speaker, lines = None, list[str]()
    for line in block.split("\n"):
        label = _LABEL.match(line) if cast else None
        name = label and (cast_name(label["name"], cast) or cast_name(_MANNER.sub("", label["name"]), cast))
        is_wrapped = speaker is None and lines and leads_on(lines[-1])  # as in "he said to\nAnna: come"
        if label and name and not is_wrapped:
            yield speaker, "\n".join(lines)
            speaker, lines = name, [label["directions"] + line[label.end() :]]
        else:
            lines.append(line)
    yield speaker, "\n".join(lines)
