"""How well a tokenizer in training gives held-out clips back, whichever networks it has."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

from torch import Tensor

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.tokenizer import Tokenizer
from varstok_eval.scorers.base import CannotScore, Clip
from varstok_eval.scorers.fidelity import Stoi
from varstok_eval.scorers.pitch import F0Accuracy, F0Correlation
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.speech import read_speech
from varstok_recipes.training.module import Samples

SCORED_CLIPS, LOGGED_CLIPS = 8, 3


def whole_clips(utterances: Sequence[Utterance], sample_rate: int) -> list[Tensor]:
    """A few readable clips, from all over `utterances`."""
    clips = []
    for utterance in utterances[:: max(1, len(utterances) // SCORED_CLIPS)][:SCORED_CLIPS]:
        with suppress(VarstokError):
            clips.append(read_speech(utterance, sample_rate))
    return clips


def round_trips(codec: Codec, clips: Sequence[Tensor]) -> Samples:
    """The clips beside their round trips, with the mean scores of `varstok evaluate reconstruction`."""
    tokenizer, rate, scorers = Tokenizer(codec), codec.sample_rate, (Stoi(), F0Correlation(), F0Accuracy())
    audio: dict[str, tuple[Tensor, int]] = {}
    scores = defaultdict(list)
    for number, original in enumerate(clips):
        try:
            made = tokenizer.decode(tokenizer.encode(original, rate)).float().cpu()
        except VarstokError:  # a network that has diverged, of which the held-out loss warns
            continue
        if number < LOGGED_CLIPS:
            audio |= {f"clip_{number}/original": (original, rate), f"clip_{number}/round_trip": (made, rate)}
        for scorer in scorers:
            try:
                scores[scorer.metric].append(scorer.score(Clip(made, rate), Clip(original, rate), "")[scorer.metric])
            except CannotScore:
                continue
            except VarstokError:
                scores[scorer.metric].append(scorer.worst)
    return Samples(audio, {metric: fmean(values) for metric, values in scores.items() if values})
