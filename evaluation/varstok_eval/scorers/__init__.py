"""Scorers, by the name of the metric that each gives."""

from collections.abc import Callable, Iterable

from varstok.devices import pick_device
from varstok_eval.config import EvaluationConfig
from varstok_eval.scorers.base import Scorer
from varstok_eval.scorers.fidelity import Pesq, Stoi
from varstok_eval.scorers.naturalness import DistillMos, FrechetDistance, Utmos
from varstok_eval.scorers.pitch import F0Accuracy, F0Correlation, PitchError, TrebleError, VoicingF1
from varstok_eval.scorers.speaker import Ge2eSimilarity, WavLmSimilarity
from varstok_eval.scorers.words import WordErrors

LOADERS: dict[str, Callable[[EvaluationConfig], Scorer]] = {
    "wer": lambda config: WordErrors(config.whisper, config.device, config.language or "en"),
    "sim": lambda config: WavLmSimilarity(config.wavlm, config.device),
    "ge2e_sim": lambda config: Ge2eSimilarity(config.device),
    "utmos": lambda config: Utmos(config.utmos, config.device),
    "distill_mos": lambda config: DistillMos(config.device),
    "pitch": lambda _: PitchError(),
    "treble": lambda _: TrebleError(),
    "pesq": lambda _: Pesq(),
    "stoi": lambda _: Stoi(),
    "f0_corr": lambda _: F0Correlation(),
    "f0_accuracy": lambda _: F0Accuracy(),
    "vuv_f1": lambda config: VoicingF1(config.device),
}


def load_scorers(metrics: Iterable[str], config: EvaluationConfig) -> list[Scorer]:
    """The scorers of these metrics that score one utterance at a time."""
    config = config.replace(device=str(pick_device(config.device)))
    return [LOADERS[metric](config) for metric in dict.fromkeys(metrics) if metric != FrechetDistance.metric]


def load_distance(config: EvaluationConfig) -> FrechetDistance | None:
    """The scorer of a whole list, if it is asked for."""
    asked = FrechetDistance.metric in config.tts_metrics
    return FrechetDistance(config.wav2vec2, str(pick_device(config.device))) if asked else None
