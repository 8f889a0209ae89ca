"""From what the user gave as a corpus to clips that a run can read."""

import sys
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from filelock import FileLock

from varstok.devices import pick_device
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_recipes.corpora.excerpts import cut_excerpts
from varstok_recipes.corpora.labelling.transcripts import MANIFEST, require_spoken_language, transcribe_recordings
from varstok_recipes.corpora.reading import join, read_corpus
from varstok_tts.text.language import check_written_in
from varstok_tts.voices.transcription import Transcriber

_LONGEST_CLIP_TEXT = 1500  # more is the text of a whole chapter, which does not say where to cut
_SAMPLE_TEXTS, _TELLING_TEXTS = 2000, 20


@dataclass(frozen=True)
class Transcription:
    whisper: str
    language: str | None
    folder: Path
    is_assumed: bool = False
    """Whether the user named no language, so that the recordings may well be in another."""


def find_corpus(paths: Sequence[Path], subsets: Collection[str] | None) -> Corpus:
    """Read the indexes, and say what they hold."""
    corpus = read_corpus(paths, subsets)
    first = "".join(f"; the first skipped is {item}: {reason}" for item, reason in corpus.skipped[:1])
    _tell(f"found {corpus.describe()}{first}")
    found = sorted({each.subset for each in corpus.utterances if each.subset})
    if found and (missing := [name for name in subsets or () if name not in found]):
        warnings.warn(
            f"the corpus lacks the recipe's {', '.join(missing)}, so this run trains on {', '.join(found[:8])} alone",
            stacklevel=2,
        )
    return corpus


def require_text(corpus: Corpus) -> None:
    if all(map(_needs_transcribing, corpus.utterances)):
        raise VarstokError(
            "the corpus has no transcribed speech to train on; give each clip its text, or add --transcribe"
        )


def require_language(corpus: Corpus, language: str) -> None:
    """Refuse a corpus that is plainly in another language, as a whole or in a speaker who has a good part of it."""
    sample = [each for each in corpus.utterances[:: len(corpus.utterances) // _SAMPLE_TEXTS + 1] if each.text]
    check_written_in((each.text or "" for each in sample), language)
    for speaker, count in Counter(each.speaker for each in sample).items():
        if count >= max(_TELLING_TEXTS, len(sample) / 20):
            try:
                check_written_in((each.text or "" for each in sample if each.speaker == speaker), language)
            except VarstokError as error:
                raise VarstokError(f"for the speaker {speaker}, {error}, or leave that speaker out") from None


def make_clips(corpus: Corpus, folder: Path, transcription: Transcription | None = None) -> Corpus:
    """Cut out the parts that an index names, into `folder`, and transcribe what has no text if that is asked for."""
    if not transcription and all(each.start is None for each in corpus.utterances):
        return corpus
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / ".lock"):  # of several processes, one does the work and the others find it done
        corpus = cut_excerpts(corpus, folder)
        wordless = [*filter(_needs_transcribing, corpus.utterances)]
        if not (transcription and wordless):
            return corpus
        heard = transcribe_recordings(wordless, transcription.folder, partial(_transcriber, transcription, wordless))
    minutes = sum(each.seconds or 0 for each in heard.utterances) / 60
    _tell(
        f"Whisper's transcripts of {len(heard.utterances):,} clips, {minutes:.1f} minutes in all, "
        f"are in {transcription.folder / MANIFEST}; you may correct them there, and give that file as --corpus"
    )
    known = [each for each in corpus.utterances if not _needs_transcribing(each)]
    if not (known or heard.utterances):
        first = "".join(f" ({item}: {reason})" for item, reason in heard.skipped[:1])
        raise VarstokError(f"nothing could be transcribed{first}; give recordings of speech")
    return join([Corpus(known, corpus.skipped, corpus.layouts), heard])


def _transcriber(transcription: Transcription, recordings: Sequence[Utterance]) -> Transcriber:
    transcriber = Transcriber(transcription.whisper, str(pick_device("auto")), transcription.language)
    if transcription.is_assumed:
        require_spoken_language(recordings, transcriber)
    return transcriber


def _needs_transcribing(utterance: Utterance) -> bool:
    return utterance.text is None or len(utterance.text) > _LONGEST_CLIP_TEXT


def _tell(message: str) -> None:
    print(message, file=sys.stderr)
