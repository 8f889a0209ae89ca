"""Text that arrives bit by bit, to the pieces that `split_text` makes of the whole, each as soon as it is sure.

The rules that read text look ahead: "No. " ends a sentence, unless "5" follows. They are not repeated here.
The text so far is read with each of a few continuations, and a sentence is sure when it comes out the same in all.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import partial
from itertools import takewhile

from varstok_tts.text.characters import EMOJI
from varstok_tts.text.english.rules import any_of
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import is_english, warn_of_language, warn_of_skipped
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup import formulas
from varstok_tts.text.markup.directions import check_pauses, open_voices
from varstok_tts.text.markup.tags import (
    ATTRIBUTE,
    TAG,
    THOUGHTS,
    UNREAD,
    follows_a_word,
    is_in_prose,
    is_tag_only_if_closed,
    without_opening_thought,
)
from varstok_tts.text.normalizer import check_length, check_text
from varstok_tts.text.splitting import EVEN_PIECES, Pause, Piece, Reading, check_ending, read_pieces, split_text

# Markup that a text has opened, and that more text could still close and so give another meaning.

_SAME_PARAGRAPH = r"(?!\n[ \t]*\n)"
_FENCE = r"(?m:^)(?:[ \t>]|[-*+] |\d+[.)] )*+(?P<fence>`{3,}+(?![^\n]*`)|~{3,}+)"
# In the order in which Markdown takes them: nothing within code or a comment is a tag.
_MARKUP = re.compile(
    r"\\[^\w\s]"
    rf"|{_FENCE}[^\n]*+(?:.*?\n[ \t>]*(?P=fence)[`~]*[ \t]*(?=\n)|(?P<open_fence>.*))"
    rf"|(?P<ticks>`++)(?:(?:{_SAME_PARAGRAPH}.)*?(?:(?<!`)(?P=ticks)(?!`)|(?P<open_code>\Z)))?"
    r"|<!--(?:.*?-->|(?P<open_comment>))"
    rf"|{TAG.pattern}"
    r"|(?<![\w\]])\[(?!\d+\]|\^)[^\[\]]{1,200}\]\[(?P<reference>(?!\d+\]|\^)[^\[\]]{1,200})\]",
    re.DOTALL,
)
_UNFINISHED = re.compile(
    "|".join(
        [
            r"\[[^\[\]]{0,60}\Z|【[^】]{0,61}\Z",  # a pause or a citation
            r"\]\((?:[^()]|\([^()]*+\))*+(?:\([^()]*+)?\Z",  # a link's address and title
            r"(?m:^) *\[[^^\n][^\n]*\]:[^\n]*+(?:\n[^\n]*+)?\Z",  # a reference's, which may go on in the next line
            rf"""<[a-zA-Z][\w-]*+(?:{ATTRIBUTE})*+\s*(?:=\s*(?:'[^']*|"[^"]*)?)?\Z|<[!?][^>]*+\Z""",
            r"(?<![\w=])==[^\s=][^=]{0,1000}+\Z",  # highlighted words
            rf"{_FENCE}[^\n]*+\Z",
        ]
    )
)
_OPENS_THOUGHT = re.compile(rf"\s*<{any_of(THOUGHTS)}>", re.IGNORECASE)


def settled_length(text: str) -> int:
    """How much of `text` comes before any such markup."""
    answer = without_opening_thought(text)
    if answer == text and _OPENS_THOUGHT.match(text):
        return 0
    start, answer = len(text) - len(answer), formulas.blanked(answer)
    places = [len(answer)]
    open_tags: dict[str, int] = {}
    for found in _MARKUP.finditer(answer):
        tag = (found["tag"] or "").lower()
        if found["closing"]:
            open_tags.pop(tag, None)
        elif tag and not found["empty"] and _depends_on_its_end(found):
            open_tags.setdefault(tag, found.start())
        elif found.lastgroup in ("open_code", "open_comment") or _is_undefined(found["reference"], answer):
            places.append(found.start())
    last_paragraph = max((gap.end() for gap in re.finditer(r"\n[ \t]*\n", answer)), default=0)
    if unfinished := _UNFINISHED.search(answer, last_paragraph):
        places.append(unfinished.start())
    return start + min(*places, *open_tags.values(), len(answer))


def open_fence(text: str) -> str:
    """The mark of the code fence that `text` ends within, if there is one."""
    return next((found["fence"] for found in _MARKUP.finditer(text) if found["open_fence"] is not None), "")


def thought_end(text: str) -> int:
    """Where the text's first thought ends, if nothing opened it, and otherwise 0."""
    if _OPENS_THOUGHT.match(text):
        return 0
    first = next((found for found in _MARKUP.finditer(text) if (found["tag"] or "").lower() in THOUGHTS), None)
    return first.end() if first and first["closing"] else 0


def _depends_on_its_end(tag: re.Match[str]) -> bool:
    """Whether a tag's content is read in a way of its own, or it is a tag only if it is closed."""
    name, text = tag["tag"].lower(), tag.string
    if name == "break":
        return False
    prior = text[max(0, tag.start() - 30) : tag.start()]
    if is_in_prose(tag, prior, text[tag.end() : tag.end() + 30]):
        return not follows_a_word(prior)
    return name in (*UNREAD, "sup", "sub", "phoneme", "say-as") or is_tag_only_if_closed(tag)


def _is_undefined(reference: str | None, text: str) -> bool:
    return reference is not None and not re.search(rf"(?im)^ *\[{re.escape(reference)}\]:.+\n.*\n", text)


# The sentences that are sure.

# One of each kind of word that changes how a rule reads what came before it.
_CONTINUATIONS = (
    "Street. ",
    "Main Street ",
    "The ",
    "ft and ",
    "oz ",
    "M. Go. ",
    "5 ",
    "3:16 ",
    "12/25 ",
    "GO HOME NOW ",
)
_CONTINUATIONS_ELSEWHERE = ("Mai. ", "en ", "B. ", "5 ")
# This is read in different ways in a quotation, a fence, a table, a list and a paragraph.
_TELLS_CONTEXTS_APART = "a 6' tall 5\" wall that is long enough to wrap\n+ [b](c)\n"
# How many characters the rules look back, and how many those for quotation marks do.
_CONTEXT, _QUOTE_CONTEXT = 60, 300
# A longer stretch that cannot be forgotten is read again only when it has grown by a share, which keeps time linear.
_LONG_STRETCH, _GROWTH = 2000, 1 / 16

_WHOLE_WORDS = re.compile(r".*(?:\s|[。？！](?=[^。？！」』”]))", re.DOTALL)
_MAY_END_SENTENCE = re.compile(rf"[.?!…।॥؟۔።։။。？！\n\r\v\f\x85\u2028\u2029>;]|{EMOJI}")
_LAST_WORDS = re.compile(r"(?:\S+\s+){0,4}\Z")
_SENTENCE_START = re.compile(r"\n(?=\S)|[.?!…؟۔።։။][\"'”’»)\]*_]{0,3} +|[。？！।॥]")
_THOUGHT_END = re.compile(rf"</{any_of(THOUGHTS)}>", re.IGNORECASE)
_TABLE_HEAD = re.compile(r"(?m)^(.*\|.*\n[ |:]*-[ |:-]*\n)(?:.+\n)*+\Z")
_DEFINITION = re.compile(r"(?m)^ *\[[^^\d\n][^\n]*\]: *\S+")


@dataclass(frozen=True)
class Passage:
    """Sentences that became sure together. The pause after the last is known only when more text has come."""

    pieces: list[Piece]  # none in the last passage, if the text's end added no words
    previous: Piece | None  # the piece before these, now with its true pause
    text: str  # what has arrived since the last passage


def split_stream(
    texts: Iterable[str],
    max_characters: int = 200,
    lexicon: Lexicon | None = None,
    language: str = ENGLISH,
    as_written: bool = False,
    cast: Collection[str] = (),
) -> Iterator[Passage]:
    """`texts` may be cut anywhere. The next is asked for only when all that is sure has been given out."""
    read = partial(
        read_pieces, max_characters=max_characters, lexicon=lexicon, language=language, as_written=as_written, cast=cast
    )
    window = _Window(read, lexicon, language, max_characters)
    arrived: list[str] = []
    length, has_spoken = 0, False
    for text in texts:
        check_text(text)
        check_length(length := length + len(text))
        arrived.append(text)
        if sure := window.add(text):
            yield Passage(*sure, "".join(arrived))
            arrived, has_spoken = [], True
    text = "".join(arrived)
    if has_spoken:
        yield Passage(*window.finish(), text)
    else:
        yield Passage(split_text(text, max_characters, lexicon, language, as_written, cast), None, text)


class _Window:
    """The text that has not been given out, and enough of what came before to read it by."""

    def __init__(self, read: Callable[[str], Reading], lexicon: Lexicon | None, language: str, limit: int) -> None:
        self._read, self._lexicon, self._language, self._limit = read, lexicon, language, limit
        self._text = ""
        self._said: list[str] = []  # the window's words that have been given out
        self._last: Piece | None = None
        self._seen = self._settled = 0  # the lengths of the text and of its settled part, when it was last looked at
        self._unread = 0  # characters that have settled since it was last read
        self._is_undecided = self._has_thought = self._has_warned = False
        self._skipped: set[str] = set()
        self._pauses = 0.0

    def add(self, text: str) -> tuple[list[Piece], Piece | None] | None:
        """The pieces that are now sure, if there are any, and the piece before them."""
        self._text += text
        if ">" in text and _THOUGHT_END.search(self._text[-len(text) - 20 :]):
            self._drop_thought()
        if len(self._text) > _LONG_STRETCH and len(self._text) - self._seen < _GROWTH * len(self._text):
            return None
        self._seen, self._text = len(self._text), self._text.replace("\r\n", "\n")
        settled = _whole_words(self._text)
        while (length := settled_length(settled)) < len(settled):
            settled = _whole_words(settled[:length])
        before, self._settled = self._settled, len(settled)
        if len(settled) == before:
            return None
        recent = _LAST_WORDS.search(settled[max(0, before - 80) : before])
        may_have_ended = _MAY_END_SENTENCE.search((recent[0] if recent else "") + settled[before:])
        self._unread += len(settled) - before
        if not (self._is_undecided or may_have_ended or self._unread > self._limit // 2):
            return None
        self._unread = 0
        return self._sure(settled)

    def finish(self) -> tuple[list[Piece], Piece | None]:
        reading = self._read(self._text)
        check_ending(reading)
        return self._give(reading, *self._unsaid(reading))

    def _sure(self, settled: str) -> tuple[list[Piece], Piece | None] | None:
        continuations: tuple[str, ...] = _CONTINUATIONS if is_english(self._language) else _CONTINUATIONS_ELSEWHERE
        first, *others = [*continuations, *(self._lexicon.endings(settled) if self._lexicon else []), ""]
        going_on = self._read(settled + first)
        pieces, previous = self._unsaid(going_on)
        pieces = pieces[: self._count_unmoving(pieces, len(pieces) - 1)]
        ended, skipped = len(pieces), set(going_on.skipped)
        for continuation in others:
            if not pieces:
                break
            reading = self._read(settled + continuation)
            unsaid = self._unsaid(reading)[0]
            same = len([*takewhile(lambda two: two[0].text == two[1].text, zip(pieces, unsaid, strict=False))])
            pieces = unsaid[: self._count_unmoving(unsaid, same)]
        self._is_undecided = len(pieces) < ended
        if not pieces:
            return None
        sure = self._give(
            reading._replace(skipped=[each for each in reading.skipped if each in skipped]), pieces, previous
        )
        self._forget(settled, unsaid[len(pieces) - 1 :])
        return sure

    def _count_unmoving(self, pieces: list[Piece], most: int) -> int:
        """The end of a sentence is cut into even pieces, so only those far before it are sure until it comes."""
        rest = sum(len(piece.text) for piece in pieces)
        count = 0
        for index, piece in enumerate(pieces[:most], 1):
            if piece.ends_sentence or rest > EVEN_PIECES * self._limit + _CONTEXT:
                count = index
            rest -= len(piece.text)
        return count

    def _unsaid(self, reading: Reading) -> tuple[list[Piece], Piece | None]:
        """The pieces after the words that were given out, and the last piece before them."""
        if self._last is None:
            return reading.pieces, None
        count = _end_of(self._said, _words(reading.pieces))
        pause, silence = self._last.pause, reading.silences.get(0)
        for index, piece in enumerate(reading.pieces):
            words = piece.text.split()
            if not count:
                return [replace(piece, silence_before=0.0), *reading.pieces[index + 1 :]], self._ended(pause, silence)
            if count < len(words):  # the sentence went on after all, as "Wait. . . no" does
                written = piece.written.rpartition(self._last.written)[2].strip() if self._last.written else ""
                rest = replace(piece, text=" ".join(words[count:]), written=written, silence_before=0.0)
                return [rest, *reading.pieces[index + 1 :]], self._ended("clause", None)
            count, pause, silence = count - len(words), piece.pause, piece.silence_after
        return [], self._ended(pause, silence)

    def _ended(self, pause: Pause, silence: float | None) -> Piece | None:
        return self._last and replace(self._last, pause=pause, silence_after=silence)

    def _give(self, reading: Reading, pieces: list[Piece], previous: Piece | None) -> tuple[list[Piece], Piece | None]:
        pauses = [seconds for piece in pieces for seconds in (piece.silence_before, piece.silence_after or 0)]
        pauses.insert(0, (previous and previous.silence_after) or 0)
        check_pauses(pauses, self._pauses)
        self._pauses += sum(pauses[:-1])  # the last comes again, with the next passage
        warn_of_skipped([word for word in reading.skipped if word not in self._skipped])
        self._skipped.update(reading.skipped)
        self._has_warned = self._has_warned or warn_of_language(reading.readable, self._language)
        words = _words(reading.pieces)
        self._said = words[: _end_of(self._said, words)] + _words(pieces)
        self._last = pieces[-1] if pieces else self._last
        return pieces, previous

    def _drop_thought(self) -> None:
        """Some of a thought that nothing opened may have been said, since only its end shows what it was."""
        if (answer := without_opening_thought(self._text)) != self._text:
            self._text = f"<think></think>{answer}"
        elif not self._has_thought and (end := thought_end(self._text)):
            self._text, self._said = f"</think>{self._text[end:]}", []
        else:
            return
        self._has_thought, self._seen, self._settled = True, 0, 0

    def _forget(self, settled: str, rest: list[Piece]) -> None:
        """Drop the start of the window, if what remains is then read as it was. `rest` opens with the last given."""
        if len(settled) < 2 * _CONTEXT:
            return
        words = _directed_words(self._read(settled + _TELLS_CONTEXTS_APART).pieces)
        for start in _starts(settled, rest):
            dropped = settled[:start]
            head = "".join(f"{line}\n\n" for line in _DEFINITION.findall(dropped))
            if fence := open_fence(dropped):
                head += f"{fence}\n"
            elif table := _TABLE_HEAD.search(dropped):
                head += table[1]
            # A table's head has words of its own, which were said long ago.
            headed = len(_words(self._read(head).pieces)) if head else 0
            for opening in _openings(head + open_voices(dropped), rest[0]):
                kept = _directed_words(self._read(opening + settled[start:] + _TELLS_CONTEXTS_APART).pieces)
                count = len(words) - len(kept)
                if 0 <= count < len(self._said) - headed and words[count + headed :] == kept[headed:]:
                    self._text = opening + self._text[start:]
                    self._said = [word for word, _, _ in kept[: len(self._said) - count]]
                    self._seen, self._settled = len(self._text), self._settled - start + len(opening)
                    return


def _starts(settled: str, rest: list[Piece]) -> list[int]:
    """Where the window might start instead, the latest first."""
    if not rest[0].ends_sentence:  # at that piece, so that the next is cut as it was
        words, latest = rest[0].written[:20], len(settled) - sum(len(piece.written) for piece in rest)
        return [start] if (start := settled.rfind(words, 0, latest + len(words))) > 0 else []
    starts = [found.end() for found in _SENTENCE_START.finditer(settled, 0, len(settled) - _CONTEXT)]
    line_starts = [start for start in starts if settled[start - 1] == "\n"]
    far_starts = [start for start in starts if start < len(settled) - _QUOTE_CONTEXT]
    return list(dict.fromkeys([*starts[-1:], *line_starts[-1:], *far_starts[-1:]]))


def _openings(markup: str, last: Piece) -> list[str]:
    """What may have to stand for the text that is dropped: its open markup, and then a label and a take."""
    take = f"[take:{last.take}] " * (last.take > 1 and not last.ends_sentence)
    return [markup + take, *([f"{markup}{last.speaker}: {take}"] if last.speaker else [])]


def _whole_words(text: str) -> str:
    found = _WHOLE_WORDS.match(text)
    return found[0] if found else ""


def _words(pieces: list[Piece]) -> list[str]:
    return ["".join(filter(str.isalnum, word)) for piece in pieces for word in piece.text.split()]


def _directed_words(pieces: list[Piece]) -> list[tuple[str, str | None, int]]:
    return [(word, piece.speaker, piece.take) for piece in pieces for word in _words([piece])]


def _end_of(said: list[str], words: list[str]) -> int:
    """How many of `words` have been said. Should later text change an earlier reading, no later word is lost by it."""
    if words[: len(said)] == said:
        return len(said)
    *_, (_, start, stop, first, last) = SequenceMatcher(None, said, words, autojunk=False).get_opcodes()
    return min(last, first + stop - start)
