"""The second text front end: sentencepiece units, for languages that espeak reads badly."""

import io
import warnings
from collections.abc import Iterable
from typing import Self

from sentencepiece import SentencePieceProcessor, SentencePieceTrainer

from varstok.errors import VarstokError


class Subwords:
    """Case is folded. `model` holds the bytes to store with a TTS model, and `symbols[id]` is a unit."""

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
