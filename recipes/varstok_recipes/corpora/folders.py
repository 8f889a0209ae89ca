"""Corpora kept as folders. Each layout's reader takes the audio files of one directory."""

import re
from collections.abc import Collection
from itertools import groupby
from pathlib import Path

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_tts.lists.clip_text import chapter_files, chapter_texts, text_beside


def read_folder(root: Path, subsets: Collection[str] | None = None) -> Corpus:
    corpus = Corpus()
    named = (root / corpus_name / name for corpus_name in ("", "LibriTTS", "LibriSpeech") for name in subsets or ())
    tops = [top for top in named if top.is_dir()] or [root]
    files = sorted((file for top in tops for file in find_audio(top)), key=lambda file: file.parent)
    for directory, group in groupby(files, key=lambda file: file.parent):
        clips = list(group)
        if transcripts := chapter_files(directory):
            _read_librispeech(corpus, clips, transcripts)
        elif re.fullmatch(rf"\d+_{re.escape(directory.name)}_\d+_\d+", clips[0].stem):
            _read_libritts(corpus, clips)
        else:
            _read_plain(corpus, clips, speaker=(*directory.relative_to(root).parts, root.name)[0])
    return corpus


def _read_librispeech(corpus: Corpus, clips: list[Path], transcripts: list[Path]) -> None:
    """subset/speaker/chapter/speaker-chapter-n.flac, with the chapter's texts in one file."""
    texts: dict[str, str] = {}
    for transcript in transcripts:
        try:
            texts |= chapter_texts(transcript)
        except VarstokError as error:
            corpus.skip(transcript, error)
    for clip in clips:
        if clip.stem in texts:
            corpus.add(Utterance(clip.stem, clip, clip.stem.split("-")[0], texts[clip.stem], subset=_subset(clip)))
        else:
            corpus.skip(clip, "the chapter's transcript has no line for it")
    for name in sorted(texts.keys() - {clip.stem for clip in clips}):
        corpus.skip(clips[0].parent / name, "the audio file is missing")


def _read_libritts(corpus: Corpus, clips: list[Path]) -> None:
    """subset/speaker/chapter/speaker_chapter_n_m.wav, each with its .normalized.txt."""
    for clip in clips:
        _add_with_text(corpus, clip, clip.stem.split("_")[0], _subset(clip))


def _read_plain(corpus: Corpus, clips: list[Path], speaker: str) -> None:
    """speaker/name.wav, with its text in name.txt or else untranscribed."""
    for clip in clips:
        _add_with_text(corpus, clip, speaker, None)


def _add_with_text(corpus: Corpus, clip: Path, speaker: str, subset: str | None) -> None:
    try:
        text = text_beside(clip)
    except VarstokError as error:
        corpus.skip(clip, error)
    else:
        corpus.add(Utterance(clip.stem, clip, speaker, text, subset=subset))


def _subset(clip: Path) -> str:
    return clip.parent.parent.parent.name
