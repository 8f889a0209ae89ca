"""The phone state of every frame of a corpus, by the shipped recognizer, for tokenizers that have none of their own."""

from collections.abc import Sequence
from contextlib import suppress

from torch import Tensor

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, known_points
from varstok.codecs.source_filter.signal.layout import FEATURES, HOP, SAMPLE_RATE
from varstok.errors import VarstokError
from varstok.model_folder import load_codec
from varstok_recipes.alignment.forced_alignment import without_pauses
from varstok_recipes.alignment.phone_map import PhoneMap
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, fingerprint, having
from varstok_recipes.preparation.speech import FULL_SCALE, decoded_speech
from varstok_recipes.preparation.transcripts import cache_name, corpus_units, reading_method
from varstok_tts.text.front_end import FrontEnd, PhonemeFrontEnd

FRAME_RATE = SAMPLE_RATE / HOP


def corpus_phones(caches: Caches, utterances: Sequence[Utterance], front_end: FrontEnd | None = None) -> Cached:
    """Each usable clip's record holds `states`, (ceil(samples / HOP),) in uint8, at FRAME_RATE.

    They are the recognizer's states: those of the forced alignment of a transcript that fits, and otherwise its
    likeliest. An aligned clip also holds `owners`, as in `Alignment`, among the units of `front_end`, which is English
    by default. The audio comes from `decoded_speech` of the same utterances, at 24 kHz.
    """
    codec, reader = load_codec(None), front_end or PhonemeFrontEnd()
    assert isinstance(codec, SourceFilterCodec)
    speech, units = decoded_speech(caches, utterances, SAMPLE_RATE), corpus_units(caches, utterances, reader)
    usable = having(utterances, speech)

    def learn() -> tuple[SourceFilterCodec, PhoneMap]:
        return codec, PhoneMap.of(reader, usable, units, lambda each: _heard(codec, speech.records[each.id]))

    name, method = cache_name("phones", reader), fingerprint("phones 1", codec.identity, reading_method(reader))
    phones = cached_records(caches, name, method, usable, _phones, (speech, units), learn)
    phones.skipped += speech.skipped
    return phones


def _heard(codec: SourceFilterCodec, speech: Record) -> Tensor:
    assert codec.treble
    features = analyse_at_speech_level(speech["waveform"] / FULL_SCALE)
    return codec.recognize(codec.treble.fill(features, known_points(features))[:, :FEATURES])


def _phones(
    models: tuple[SourceFilterCodec, PhoneMap], utterance: Utterance, speech: Record, transcript: Record | None
) -> Record:
    codec, phone_map = models
    heard = _heard(codec, speech)
    if transcript:
        with suppress(VarstokError):
            states, owners = phone_map.align(heard, without_pauses(transcript["units"]))
            if phone_map.matches(heard, states):
                return {"states": phone_map.as_heard(states).argmax(dim=1).byte(), "owners": owners.short()}
    return {"states": heard.argmax(dim=1).byte()}
