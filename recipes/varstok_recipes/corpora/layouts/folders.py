"""Corpora kept as folders. Each layout's reader takes the audio files of one directory."""

import re
from collections.abc import Callable, Collection
from itertools import groupby
from pathlib import Path

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_tts.lists.cases import chapter_files, chapter_texts, text_beside

MADE_HERE = ".varstok-clips"
"""Marks a folder of clips that a run cut, so that a corpus around it does not gain them."""


def subset_folders(root: Path, subsets: Collection[str] | None) -> list[Path]:
    named = (root / corpus_name / name for corpus_name in ("", "LibriTTS", "LibriSpeech") for name in subsets or ())
    return [top for top in named if top.is_dir()]


def read_folder(root: Path, tops: list[Path], is_indexed: Callable[[Path], bool] = lambda _: False) -> Corpus:
    """The audio under `tops`, which are `root` or folders in it."""
    corpus = Corpus()
    files = (file for top in tops for file in find_audio(top) if not is_indexed(file))
    for directory, group in groupby(sorted(files, key=lambda file: file.parent), key=lambda file: file.parent):
        clips, texts = list(group), directory.parent.parent / "txt" / directory.name
        if directory != root and (directory / MADE_HERE).exists():
            continue
        if transcripts := chapter_files(directory):
            layout = "LibriSpeech"
            _read_librispeech(corpus, clips, transcripts)
        elif re.fullmatch(rf"\d+_{re.escape(directory.name)}_\d+_\d+", clips[0].stem):
            layout = "LibriTTS"
            _read_libritts(corpus, clips)
        elif texts.is_dir() or (directory.parent.name.startswith("wav48") and texts.parent.is_dir()):
            layout = "VCTK"
            _read_vctk(corpus, clips, texts)
        else:
            layout = "a folder of recordings"
            _read_plain(corpus, clips, speaker=(*directory.relative_to(root).parts, root.name)[0])
        if layout not in corpus.layouts:
            corpus.layouts.append(layout)
    return corpus


def read_recording(path: Path) -> Corpus:
    corpus = Corpus(layouts=["a recording"])
    _read_plain(corpus, [path], path.parent.name)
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


def _read_vctk(corpus: Corpus, clips: list[Path], texts: Path) -> None:
    """wav48/speaker/name.wav, with txt/speaker/name.txt. Release 0.92 has each clip from two microphones."""
    names: set[str] = set()
    for clip in clips:
        name = re.sub("_mic[12]$", "", clip.stem)
        if name not in names:
            names.add(name)
            _add_with_text(corpus, clip, texts.name, None, texts / f"{name}{clip.suffix}")


def _read_plain(corpus: Corpus, clips: list[Path], speaker: str) -> None:
    """speaker/name.wav, with its text in name.txt or else untranscribed."""
    for clip in clips:
        _add_with_text(corpus, clip, speaker, None)


def _add_with_text(corpus: Corpus, clip: Path, speaker: str, subset: str | None, twin: Path | None = None) -> None:
    """`twin` is where the clip would lie, were it beside its text."""
    try:
        text = text_beside(twin) if twin else None
        text = text_beside(clip) if text is None else text
    except VarstokError as error:
        corpus.skip(clip, error)
    else:
        corpus.add(Utterance(clip.stem, clip, speaker, text, subset=subset))


def _subset(clip: Path) -> str:
    return clip.parent.parent.parent.name
