from dataclasses import dataclass, field
from pathlib import Path

MAX_INDEX_BYTES = 1 << 30  # Common Voice lists its English clips in some hundreds of megabytes


@dataclass(frozen=True)
class Utterance:
    id: str
    audio: Path
    speaker: str
    text: str | None = None  # None is untranscribed speech, which can train a tokenizer
    seconds: float | None = None
    subset: str | None = None
    start: float | None = None  # for a part of a longer recording: the `seconds` that begin here


@dataclass
class Corpus:
    utterances: list[Utterance] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)  # each item with the reason
    layouts: list[str] = field(default_factory=list)  # the forms in which it was found

    def add(self, utterance: Utterance) -> None:
        """Keep the utterance, unless it is plain without decoding that it cannot be used."""
        if utterance.text is not None and not any(map(str.isalnum, utterance.text)):
            self.skip(utterance.audio, "the text is empty")
        elif any(0xD800 <= ord(each) < 0xE000 for each in utterance.text or ""):
            self.skip(utterance.audio, "the text is not valid Unicode")
        elif not utterance.audio.is_file():
            self.skip(utterance.audio, "the audio file is missing")
        elif not utterance.audio.stat().st_size:
            self.skip(utterance.audio, "the audio file is empty")
        else:
            self.utterances.append(utterance)

    def skip(self, item: object, reason: object) -> None:
        self.skipped.append((str(item), str(reason)))

    def describe(self) -> str:
        speakers = len({each.speaker for each in self.utterances})
        transcribed = sum(each.text is not None for each in self.utterances)
        layouts = ", ".join(self.layouts[:4]) + (", and more" if self.layouts[4:] else "")
        counts = f"{_count(len(self.utterances), 'recording')} of {_count(speakers, 'speaker')}"
        return f"{counts}, {transcribed:,} with text, {len(self.skipped):,} skipped ({layouts})"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
