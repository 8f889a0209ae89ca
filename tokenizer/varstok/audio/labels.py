"""What an audio file says of itself, beside the sound."""

from dataclasses import dataclass

from varstok.files.containers import SYNTHETIC_TAG

MAX_TAG_BYTES = 1000
MAX_CHAPTER_TITLE_BYTES = 124  # FFmpeg loses an MP3's chapter that has a longer one


@dataclass(frozen=True)
class ChapterMark:
    title: str
    start: int
    """In samples, as is `end`."""
    end: int

    @property
    def tag(self) -> str:
        return _as_tag(self.title, MAX_CHAPTER_TITLE_BYTES)


@dataclass(frozen=True)
class Picture:
    content: bytes
    format: str
    """`jpeg` or `png`."""
    width: int
    height: int


@dataclass(frozen=True)
class Labels:
    title: str = ""
    author: str = ""
    cover: Picture | None = None
    chapters: tuple[ChapterMark, ...] = ()
    album: str = ""
    """The whole book's title, in a file that holds one chapter."""
    track: str = ""

    def tags(self, synthetic: bool) -> dict[str, str]:
        """The file's tags, by FFmpeg's names. Players shelve an audiobook by its album."""
        tags = {"comment": SYNTHETIC_TAG * synthetic, "title": self.title, "album": self.album or self.title}
        tags |= {"artist": self.author, "track": self.track}
        return {name: _as_tag(text, MAX_TAG_BYTES) for name, text in tags.items() if text}


def _as_tag(text: str, max_bytes: int) -> str:
    """One line, cut between characters."""
    line = " ".join("".join(each if each >= " " else " " for each in text).split())
    return line.encode(errors="replace")[:max_bytes].decode(errors="ignore")
