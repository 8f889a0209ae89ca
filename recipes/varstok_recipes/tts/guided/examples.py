"""The batches of the paper's model, with the phoneme that each token is part of."""

import numpy as np
import torch
from torch import Tensor

from varstok_recipes.tts.guided.losses import GuidedBatch
from varstok_recipes.tts.guided.rows import AlignedSpeech, phoneme_positions
from varstok_recipes.tts.valle.examples import ValleExamples
from varstok_recipes.tts.valle.losses import IGNORED
from varstok_recipes.tts.valle.rows import Row


class GuidedExamples(ValleExamples):
    def _batch(self, rows: list[Row], inputs: Tensor, targets: Tensor) -> GuidedBatch:
        places = np.full(inputs.shape, IGNORED, np.int64)
        for number, row in enumerate(rows):
            if isinstance(row.speech, AlignedSpeech):
                known, length = phoneme_positions(row), row.size() + self._special_ids
                places[number, length - len(known) : length] = known
        return GuidedBatch(inputs, targets, torch.from_numpy(places))
