"""The phone state of every frame of a corpus, by the shipped recognizer, for tokenizers that have none of their own."""

from collections.abc import Sequence
from contextlib import suppress

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, known_points
from varstok.codecs.source_filter.signal.layout import FEATURES, HOP, SAMPLE_RATE
from varstok.errors import VarstokError
from varstok.model_folder import load_codec
from varstok_recipes.alignment.forced_alignment import PAUSE_COST, align
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.preparation.speech import FULL_SCALE, decoded_speech
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_tts.text.front_end import PhonemeFrontEnd, is_pause

FRAME_RATE = SAMPLE_RATE / HOP
WORST_FIT = 3.0
"""The nats a frame by which a forced alignment may fall short of the likeliest states. Tuned on swapped transcripts."""


def corpus_phones(caches: Caches, utterances: Sequence[Utterance]) -> Cached:
    """Each usable clip's record holds `states`, (ceil(samples / HOP),) in uint8, at FRAME_RATE.

    They are the forced alignment of a transcript that fits, and otherwise the recognizer's likeliest. An aligned clip
    also holds `owners`, as in `Alignment`. The audio comes from `decoded_speech` of the same utterances, at 24 kHz.
    """
    codec = load_codec(None)
    speech = decoded_speech(caches, utterances, SAMPLE_RATE)
    units = corpus_units(caches, utterances, PhonemeFrontEnd())
    usable = [each for each in utterances if each.id in speech.records]
    method = fingerprint("phones 1", codec.identity)
    phones = cached_records(caches, "phones", method, usable, _phones, (speech, units), lambda: codec)
    phones.skipped += speech.skipped
    return phones


def _phones(codec: SourceFilterCodec, utterance: Utterance, speech: Record, transcript: Record | None) -> Record:
    assert codec.treble
    features = analyse_at_speech_level(speech["waveform"] / FULL_SCALE)
    scores = codec.recognize(codec.treble.fill(features, known_points(features))[:, :FEATURES])
    best, likeliest = scores.max(dim=1)
    if transcript:
        with suppress(VarstokError):
            states, owners = align(scores, transcript["units"][~is_pause(transcript["units"])], PAUSE_COST)
            if (best - scores.gather(1, states[:, None])[:, 0]).mean() < WORST_FIT:
                return {"states": states.byte(), "owners": owners.short()}
    return {"states": likeliest.byte()}
