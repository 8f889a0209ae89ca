"""The YAML or TOML block that may open a Markdown file."""

import re
import tomllib
from contextlib import suppress
from typing import Any

import yaml

from varstok_tts.text.english.rules import word_set

MAX_CHARACTERS = 1 << 16

_BLOCK = re.compile(
    r"\s*+(?:---[ \t]*\n(?P<yaml>.*?\n)(?:---|\.\.\.)|\+\+\+[ \t]*\n(?P<toml>.*?\n)\+\+\+)[ \t]*(?:\n|\Z)", re.DOTALL
)
_USUAL_KEYS = word_set("title subtitle author authors creator date lang language tags description layout")


def split_front_matter(text: str) -> tuple[str, str, str]:
    """The title, the author and the rest of the text. Prose between two rules is no front matter, and stays."""
    block = _BLOCK.match(text, 0, MAX_CHARACTERS)
    fields = _fields(block) if block else {}
    named = {name.lower(): value for name, value in fields.items()}
    if (
        not block
        or not fields
        or not (named.keys() & _USUAL_KEYS or all(re.fullmatch(r"[a-z][\w-]*", k) for k in fields))
    ):
        return "", "", text
    author = named.get("author") or named.get("authors") or named.get("creator")
    return "".join(_names(named.get("title"))[:1]), ", ".join(_names(author)), text[block.end() :]


def _fields(block: re.Match[str]) -> dict[str, Any]:
    if block["toml"]:
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(block["toml"])
        return {}
    try:
        fields = yaml.load(block["yaml"], yaml.BaseLoader)  # which makes only strings, so the title 1984 stays one
    except (yaml.YAMLError, RecursionError):
        # People write `title: Dune: Messiah`, which is no YAML.
        lines = [re.match(r"([\w-]+):(.*)|\s+\S|[-#]", line) for line in block["yaml"].splitlines() if line.strip()]
        fields = {line[1]: line[2] for line in lines if line and line[1]} if all(lines) else {}
    return fields if isinstance(fields, dict) else {}


def _names(value: Any) -> list[str]:
    """The names in a string, in a mapping such as Pandoc's `name:` or `text:`, or in a list of either."""
    items = value[:100] if isinstance(value, list) else [value]
    names = (item.get("name") or item.get("text") if isinstance(item, dict) else item for item in items)
    return [" ".join(name.split()) for name in names if isinstance(name, str) and name.strip()]
