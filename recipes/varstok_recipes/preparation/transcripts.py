"""The transcripts of a corpus as a model's symbols."""

from collections.abc import Sequence
from functools import partial

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.preparation.index import with_text
from varstok_tts.text.front_end import FrontEnd, encode_whole
from varstok_tts.text.symbols import PHONEME_SYMBOLS

LONGEST_TEXT = 2000


def corpus_units(caches: Caches, utterances: Sequence[Utterance], front_end: FrontEnd) -> Cached:
    """Each transcribed utterance's record holds `units`, as `FrontEnd.encode` gives them."""
    name, method = cache_name("transcripts", front_end), reading_method(front_end)
    return cached_records(caches, name, method, with_text(utterances), partial(_units, front_end))


def cache_name(name: str, front_end: FrontEnd) -> str:
    """The tokenizer reads English's symbols, and a Transformer that has others keeps its caches apart."""
    return name if front_end.symbols == PHONEME_SYMBOLS else f"{name}-own-symbols"


def reading_method(front_end: FrontEnd) -> str:
    return fingerprint("units 4", front_end.language, front_end.symbols)


def _units(front_end: FrontEnd, utterance: Utterance) -> Record:
    assert utterance.text
    if len(utterance.text) > LONGEST_TEXT:
        raise VarstokError(f"its text is longer than {LONGEST_TEXT} characters")
    units = encode_whole(front_end, utterance.text)
    if not len(units):
        raise VarstokError("its text has nothing to speak")
    return {"units": units.int()}
