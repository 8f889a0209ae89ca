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
    recipe, data, folder = run.record.recipe, run.data, run.folder.path
    placement, whole = find_placement(recipe.tts_training), data.corpus
    data.corpus = Corpus(_sample(whole.utterances), whole.skipped)
    sharers = 1 if placement.local_rank is None else placement.processes
    run.forecast = forecast = Forecast(
        len(whole.utterances) / len(data.corpus.utterances), sharers, _most_clips(recipe)
    )
    had_parent = folder.parent.exists()
    try:
        yield forecast
        trained, forecast.estimates = forecast.estimates, []
        for name, timing in data.caches.timings.items():
            forecast.add_preparation(name, *timing)
        forecast.estimates += trained
    finally:
        if is_first_process():
            shutil.rmtree(folder, ignore_errors=True)
            if not had_parent:
                with suppress(OSError):
                    folder.parent.rmdir()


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
