"""A corpus as token IDs, for models that learn their own alignment."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.tokenizer import Tokenizer
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Record, cached_records, fingerprint
from varstok_recipes.data.speech import read_speech


def corpus_tokens(data: Path, utterances: Sequence[Utterance], codec: Codec) -> Cached:
    """Each record holds `ids`."""
    tokenizer = Tokenizer(codec)

    def encode(utterance: Utterance) -> Record:
        return {"ids": tokenizer.encode(read_speech(utterance, codec.sample_rate), codec.sample_rate).ids.int()}

    return cached_records(data / "tokens", tokenizing_method("plain 1", codec), utterances, encode)


def tokenizing_method(name: str, codec: Codec) -> str:
    return fingerprint(name, codec.identity, codec.config.clustering.model_dump())
