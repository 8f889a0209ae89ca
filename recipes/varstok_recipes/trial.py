"""A whole recipe in minutes: full-size networks on the real devices, for a few steps on a sample of the corpus."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from varstok_recipes.corpora import Utterance
from varstok_recipes.corpora.corpus import Corpus
from varstok_recipes.recipe import Recipe
from varstok_recipes.run import Run
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.placement import find_placement, is_first_process

STRETCHES = 32
NEIGHBOURS = 8


@contextmanager
def trial(run: Run) -> Iterator[Forecast]:
    """Within this, the run's stages fill the forecast. Its folder is scratch, and is removed at the end."""
    placement = find_placement(run.recipe.tts_training)
    whole = run.corpus.utterances
    run.corpus = Corpus(_sample(whole), run.corpus.skipped)
    sharers = 1 if placement.local_rank is None else placement.processes
    forecast = run.forecast = Forecast(len(whole) / len(run.corpus.utterances), sharers, _most_clips(run.recipe))
    had_parent = run.folder.parent.exists()
    try:
        yield forecast
        trained, forecast.estimates = forecast.estimates, []
        for name, timing in run.caches.timings.items():
            forecast.add_preparation(name, *timing)
        forecast.estimates += trained
    finally:
        if is_first_process():
            shutil.rmtree(run.folder, ignore_errors=True)
            if not had_parent:
                with suppress(OSError):
                    run.folder.parent.rmdir()


def _most_clips(recipe: Recipe) -> dict[str, int]:
    settings = recipe.tokenizer_training
    if settings.kind != "features":
        return {}
    return {"degraded": settings.enhancer.clips, "round-trips": settings.gan_postfilter.clips}


def _sample(utterances: Sequence[Utterance]) -> list[Utterance]:
    """Clips from all over the corpus, in stretches, since neighbours prompt one another."""
    if len(utterances) <= STRETCHES * NEIGHBOURS:
        return list(utterances)
    starts = np.linspace(0, len(utterances) - NEIGHBOURS, STRETCHES).astype(int)
    return [each for start in starts for each in utterances[start : start + NEIGHBOURS]]
