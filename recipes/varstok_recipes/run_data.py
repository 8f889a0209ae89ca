"""A run's corpus: from the sources that a command names to the clips that its stages train on."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast

from filelock import FileLock

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok_recipes.corpora import Corpus
from varstok_recipes.corpora.gathering import Transcription, find_corpus, make_clips, require_language, require_text
from varstok_recipes.corpora.labelling.transcripts import MANIFEST
from varstok_recipes.corpora.manifest import manifest_line
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.preparation.index import (
    SAMPLED_CLIPS,
    Index,
    IndexedUtterance,
    compare_with_index,
    index_corpus,
    sources_stamp,
    trusted_index,
)
from varstok_recipes.preparation.speech import usable_clips
from varstok_recipes.preparation.tables import fingerprint, is_noted
from varstok_recipes.training.log import say
from varstok_recipes.training.placement import is_first_process

MANIFEST_FILE, SKIPPED_FILE = "manifest.jsonl", "skipped.tsv"
LISTED_ON_SCREEN = 10


class RunData:
    def __init__(
        self,
        sources: Sequence[Path],
        subsets: Collection[str] | None,
        transcription: Transcription | None,
        language: str | None,
        folder: Path,
    ) -> None:
        """`transcription` gives missing text. A `language` of None may be any."""
        self._sources, self._subsets, self._language, self._folder = sources, subsets, language, folder
        self._transcription = transcription
        self._skipped: dict[str, str] = {}
        self.caches = Caches(folder)
        self.trusts_index = True
        """Whether a large corpus that shows no sign of a change is left unread."""

    @cached_property
    def corpus(self) -> Corpus:
        """As its sources list it."""
        for source in self._sources:
            if not source.exists():
                raise VarstokError(f"the corpus {source} is not there; give its new place as --corpus")
        return find_corpus(self._sources, self._subsets)

    def check(self, needs_text: bool) -> None:
        """Refuse a corpus that cannot serve. It writes nothing."""
        index = self._trusted()
        corpus = Corpus(list(index[:: len(index) // SAMPLED_CLIPS + 1])) if index else self.corpus
        if needs_text and not (self._transcription or index):
            require_text(corpus)
        if self._language:
            require_language(corpus, self._language)

    def report_changes(self) -> None:
        """For a run that has nothing to train, and so leaves its index alone."""
        if is_first_process() and not self._trusted():
            with suppress(VarstokError):
                compare_with_index(self._clips(), self._folder)

    @cached_property
    def utterances(self) -> Index:
        """The clips that can be used, with their true lengths."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self._folder / "corpus.lock"):  # of several processes, one reads a large corpus
            if index := self._trusted():
                say(f"{len(index):,} clips, as the run's index has them; `varstok prepare corpus` reads them all again")
            else:
                index = index_corpus(self._clips(), self._folder, self._stamp())
        vars(self).pop("corpus", None)  # it takes a kilobyte for each clip
        usable = usable_clips(self.caches, index)
        self.report(usable.skipped)
        if not usable:
            raise VarstokError(f"none of the corpus's audio can be used; {self._folder / SKIPPED_FILE} says why")
        if is_first_process():
            self._write_manifest(usable)
        return usable

    def report(self, skipped: Iterable[tuple[str, str]]) -> None:
        new = {item: reason for item, reason in skipped if item not in self._skipped}
        self._skipped |= new
        if not is_first_process():
            return
        rows = ("\t".join(" ".join(field.split()) for field in row) + "\n" for row in self._skipped.items())
        atomic.write_bytes(self._folder / SKIPPED_FILE, "".join(rows).encode(errors="backslashreplace"))
        if new:
            lines = [f"\n  {item}: {reason}" for item, reason in new.items()][:LISTED_ON_SCREEN]
            say(f"skipped {len(new):,}, all listed in {self._folder / SKIPPED_FILE}:{''.join(lines)}")

    def _clips(self) -> Corpus:
        return make_clips(self.corpus, self._folder / "excerpts", self._transcription)

    def _stamp(self) -> str:
        heard = self._transcription
        sources = [*self._sources, *([heard.folder / MANIFEST] if heard else [])]
        return sources_stamp(sources, self._folder.parent, self._subsets, heard and heard.whisper)

    def _trusted(self) -> Index | None:
        return trusted_index(self._folder, self._stamp()) if self.trusts_index else None

    def _write_manifest(self, usable: Index) -> None:
        path, memo, key = self._folder / MANIFEST_FILE, self._folder / ".manifest", fingerprint(str(usable.table.path))
        if not (path.exists() and is_noted(memo, key)):
            with atomic.atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as manifest:
                manifest.writelines(
                    manifest_line(replace(cast(IndexedUtterance, each), digest=None), self._folder) for each in usable
                )
            atomic.write_text(memo, key)
