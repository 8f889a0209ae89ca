"""The F1 score of voiced frames, by CREPE (Kim et al., 2018)."""

from functools import lru_cache

import torch
from torch import Tensor

from varstok_eval.reports.report import Row
from varstok_eval.scorers.base import RATE, CannotScore, Scorer, identify, import_bundled
from varstok_eval.scorers.clip import Clip

# These follow the periodicity metric of the released code.
HOP = 160
LOWEST_HZ, HIGHEST_HZ = 50.0, 550.0
LEAST_PERIODICITY = 0.21
SILENCE_DB = -60
BATCH_FRAMES = 128


class VoicingF1(Scorer):
    metric, label, worst = "vuv_f1", "V/UV F1", 0.0

    def __init__(self, device: str) -> None:
        self.crepe = import_bundled("torchcrepe", "torchcrepe==0.0.24")
        self.crepe.load.model(device, "full")
        self.device = device
        self.identity = identify("CREPE full", "torchcrepe", self.crepe.infer.model)
        # A sweep compares many outputs with one reference.
        self.voiced_in_reference = lru_cache(maxsize=1)(self.voiced)

    def voiced(self, clip: Clip) -> Tensor:
        """Whether each frame is voiced, at 100 frames a second."""
        speech = clip.at(RATE)[None]
        # torchcrepe.predict either holds all frames' activations at once or restarts its Viterbi path at each batch.
        batches = self.crepe.preprocess(speech, RATE, HOP, BATCH_FRAMES, self.device)
        salience = torch.cat([self.crepe.infer(frames, "full", self.device) for frames in batches]).cpu()
        _, periodicity = self.crepe.postprocess(salience.T[None], LOWEST_HZ, HIGHEST_HZ, return_periodicity=True)
        return self.crepe.threshold.Silence(SILENCE_DB)(periodicity, speech, RATE, HOP)[0] >= LEAST_PERIODICITY

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        expected = self.voiced_in_reference(reference)
        if not expected.any():
            raise CannotScore("the reference has no voiced frame")
        actual = self.voiced(output)[: len(expected)]
        both = (actual & expected[: len(actual)]).sum()
        return {self.metric: (2 * both / (actual.sum() + expected.sum())).item()}
