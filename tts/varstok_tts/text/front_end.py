"""Text to the symbol ids that a model reads."""

import io
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Protocol, Self

import torch
from sentencepiece import SentencePieceProcessor, SentencePieceTrainer
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.model_folder import read_json
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.ipa import is_ipa
from varstok_tts.text.language import check_language
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.phonemes import Sound, sounds_of, sounds_of_ipa
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import COMMA_KINDS, PAUSES, PHONEME_SYMBOLS, SPECIAL_SYMBOLS, SymbolTable, split_stress

SYMBOLS_FILE = "symbols.json"
SUBWORDS_FILE = "subwords.model"

BLANK = 0
WORD_START, COMMA, FULL_STOP, QUESTION = (SPECIAL_SYMBOLS.index(symbol) for symbol in " ,.?")


class Subwords:
    """Sentencepiece's units, for languages that espeak reads badly.

    Case is folded. `model` holds the bytes to store with a TTS model, and `symbols[id]` is a unit.
    """

    def __init__(self, model: bytes):
        self.model = model
        self._processor = SentencePieceProcessor()
        try:
            self._processor.load_from_serialized_proto(model)
        except RuntimeError as error:
            raise VarstokError("the subword model is damaged; copy the model folder again") from error
        self.symbols: list[str] = [self._processor.id_to_piece(index) for index in range(len(self._processor))]

    @classmethod
    def train(cls, texts: Iterable[str], size: int) -> Self:
        """Learn at most `size` units, among them every character of `texts`."""
        model = io.BytesIO()
        try:
            SentencePieceTrainer.train(
                sentence_iterator=iter(texts),
                model_writer=model,
                model_type="bpe",
                vocab_size=size,
                hard_vocab_limit=False,
                character_coverage=1.0,
                max_sentencepiece_length=3,  # longer units would give away the names in a small corpus
                normalization_rule_name="nmt_nfkc_cf",
                bos_id=-1,
                eos_id=-1,
                num_threads=1,
                minloglevel=2,
            )
        except RuntimeError as error:
            raise VarstokError(
                f"cannot learn {size} subwords; give some text, and a size above its number of different characters"
            ) from error
        return cls(model.getvalue())

    def count(self, word: str) -> int:
        """How many of `encode`'s units are this word's. No unit spans a space."""
        return sum(index != self._processor.unk_id() for index in self._processor.encode(word))

    def encode(self, text: str) -> list[int]:
        """Characters that were not in the training texts are skipped, with a warning."""
        ids, unknown = self._processor.encode(text), self._processor.unk_id()
        if unknown not in ids:
            return ids
        pieces = self._processor.encode(text, out_type=str)
        skipped = " ".join(dict.fromkeys(piece for index, piece in zip(ids, pieces, strict=True) if index == unknown))
        known = [index for index in ids if index != unknown]
        if not any(character.isalnum() for index in known for character in self.symbols[index]):
            raise VarstokError(f"the model was not trained on {skipped[:60]!r}; give text in the model's language")
        warnings.warn(f"skipped characters that the model was not trained on: {skipped[:60]}", stacklevel=2)
        return known


class FrontEnd(Protocol):
    symbols: list[str]
    language: str
    as_written: bool
    """Whether it reads letters, and so takes words as they are written."""

    def encode(self, text: str, lexicon: Lexicon | None = None) -> Tensor:
        """Normalised text → (units, 3) ids. A row is WORD_START, a stress, and the phoneme or subword.

        Either of the first two may be BLANK. Punctuation has a row of its own.
        """

    def word_rows(self, text: str, lexicon: Lexicon | None = None) -> list[range]:
        """For each word of `text.split()`, the rows of `encode` that are its sounds. Pauses belong to no word."""

    def save(self, folder: Path) -> None: ...


class PhonemeFrontEnd:
    as_written = False

    def __init__(self, symbols: list[str] = PHONEME_SYMBOLS, language: str = ENGLISH) -> None:
        self.symbols, self.language = symbols, check_language(language)
        self._table = SymbolTable(symbols)

    def extended(self, transcripts: Iterable[str]) -> "PhonemeFrontEnd":
        """With every sound of `transcripts` added to the end of its symbols. English's table is whole as it is."""
        found: set[str] = set()
        for transcript in transcripts if self.language != ENGLISH else ():
            with suppress(VarstokError), warnings.catch_warnings(action="ignore"):  # encoding it will tell of these
                found |= {split_stress(sound.symbol)[1] for sound in self.sounds_of(transcript)}
        return PhonemeFrontEnd(self.symbols + sorted(found - {*self.symbols, *PAUSES}), self.language)

    def nearest_in(self, known: list[str]) -> list[int]:
        """For each of its symbols, the place in `known` of that symbol, or else of the sound that is most like it."""
        return list(map(SymbolTable(known).most_like, self.symbols))

    def sounds_of(self, transcript: str) -> list[Sound]:
        if is_ipa(transcript, self.language):
            return sounds_of_ipa(transcript, self.language)
        return sounds_of(_whole(self, transcript), None, self.language)

    def encode(self, text: str, lexicon: Lexicon | None = None) -> Tensor:
        return self.units(sounds_of(text, lexicon, self.language))

    def units(self, sounds: list[Sound]) -> Tensor:
        return torch.tensor([row for row, _ in self._rows(sounds)], dtype=torch.long).view(-1, 3)

    def word_rows(self, text: str, lexicon: Lexicon | None = None) -> list[range]:
        found: dict[int, range] = {}
        for index, (row, word) in enumerate(self._rows(sounds_of(text, lexicon, self.language))):
            if row[2] >= len(SPECIAL_SYMBOLS):
                found[word] = range(found[word].start if word in found else index, index + 1)
        ranges = [range(0)]
        for word in range(len(text.split())):
            ranges.append(found.get(word, range(ranges[-1].stop, ranges[-1].stop)))
        return ranges[1:]

    def save(self, folder: Path) -> None:
        _save_symbols(folder, self.symbols)

    def _rows(self, sounds: list[Sound]) -> Iterator[tuple[tuple[int, int, int], int]]:
        """Each row, with the number of its word."""
        start = BLANK
        for symbol, word, opens_group in sounds:
            if opens_group:
                start = BLANK if symbol in PAUSES else WORD_START
            stress, sound = split_stress("," if symbol in COMMA_KINDS else symbol)
            stress_id = SPECIAL_SYMBOLS.index(stress) if stress else COMMA_KINDS.get(symbol, BLANK)
            for index in self._table.ids([sound]):
                yield (start, stress_id, index), word
                start = stress_id = BLANK


class SubwordFrontEnd:
    """Sentencepiece's id 0 is its unknown unit, which is never given out, so it serves as BLANK."""

    as_written = True

    def __init__(self, model: bytes, language: str = ENGLISH) -> None:
        self._subwords = Subwords(model)
        self.symbols, self.language = self._subwords.symbols, check_language(language)

    def encode(self, text: str, lexicon: Lexicon | None = None) -> Tensor:
        rows = [(BLANK, BLANK, index) for index in self._subwords.encode(text)]
        return torch.tensor(rows, dtype=torch.long).view(-1, 3)

    def word_rows(self, text: str, lexicon: Lexicon | None = None) -> list[range]:
        ends = accumulate(map(self._subwords.count, text.split()), initial=0)
        return [range(start, end) for start, end in pairwise(ends)]

    def save(self, folder: Path) -> None:
        atomic.write_bytes(folder / SUBWORDS_FILE, self._subwords.model)
        _save_symbols(folder, self.symbols)


def load_front_end(folder: Path, kind: str, language: str = ENGLISH) -> FrontEnd:
    path = folder / (SUBWORDS_FILE if kind == "subwords" else SYMBOLS_FILE)
    if not path.is_file():
        raise VarstokError(f"{path} is missing; restore the model")
    if kind == "subwords":
        return SubwordFrontEnd(path.read_bytes(), language)
    symbols = read_json(path)
    if not (
        isinstance(symbols, list)
        and tuple(symbols[: len(SPECIAL_SYMBOLS)]) == SPECIAL_SYMBOLS
        and all(isinstance(each, str) for each in symbols)
    ):
        raise VarstokError(f"{path} is damaged; restore the model")
    return PhonemeFrontEnd(symbols, language)


def encode_whole(front_end: FrontEnd, transcript: str) -> Tensor:
    """The units of a text as written, with no limit on a sentence's length. It may be written in IPA."""
    if isinstance(front_end, PhonemeFrontEnd):
        return front_end.units(front_end.sounds_of(transcript))
    return front_end.encode(_whole(front_end, transcript))


def _whole(front_end: FrontEnd, transcript: str) -> str:
    pieces = split_text(transcript, 20 * len(transcript) + 20, None, front_end.language, front_end.as_written)
    return " ".join(piece.text for piece in pieces)


def is_pause(units: Tensor) -> Tensor:
    """(..., 3) phoneme units → (...), true for pauses and for padding."""
    return units[..., 2] < len(SPECIAL_SYMBOLS)


def _save_symbols(folder: Path, symbols: list[str]) -> None:
    atomic.write_text(folder / SYMBOLS_FILE, json.dumps(symbols, ensure_ascii=False) + "\n")
