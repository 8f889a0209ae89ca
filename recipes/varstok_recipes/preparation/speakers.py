"""Noting in a model's folder whom it is trained on."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from varstok.files import atomic
from varstok_eval.tasks.speakers import SPEAKERS_FILE, read_speakers, training_hashes, write_speakers
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.index import content_fingerprint
from varstok_recipes.preparation.tables import is_noted


def speaker_hashes(utterances: Iterable[Utterance], models: Iterable[Path]) -> set[str]:
    """Those of the clips, and those that the models were trained on."""
    known = {digest for model in models for digest in read_speakers(model) or ()}
    return known | {digest for each in utterances for digest in training_hashes(each.speaker, each.audio)}


def record_speakers(model: Path, utterances: Sequence[Utterance], sources: Sequence[Path], memo: Path) -> None:
    """Add the clips' speakers and those of the `sources`. This reads every clip, so `memo` tells when it is done."""
    key = content_fingerprint(utterances)
    has_clips = (model / SPEAKERS_FILE).exists() and is_noted(memo, key)
    written = [each.stat().st_mtime for source in sources if (each := source / SPEAKERS_FILE).exists()]
    if not has_clips or max(written, default=0) > memo.stat().st_mtime:
        write_speakers(model, speaker_hashes(() if has_clips else utterances, [*sources, model]))
        atomic.write_text(memo, key)
