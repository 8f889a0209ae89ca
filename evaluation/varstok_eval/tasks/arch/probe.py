"""ARCH's linear classifier and its scores."""

import math

import numpy as np
import torch
from torch import Tensor

# These are the settings of ARCH's own code.
EPOCHS = 200
BATCH = 32
LEARNING_RATE = 1e-3
WARMUP_SHARE = 0.1


def fit_and_predict(train: Tensor, labels: Tensor, test: Tensor, classes: int, seed: int) -> Tensor:
    """Train on (examples, features) and (examples,) labels, and give the class of each row of `test`."""
    steps = EPOCHS * math.ceil(len(train) / BATCH)
    warmup = int(steps * WARMUP_SHARE)
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        torch.manual_seed(seed)
        probe = torch.nn.Linear(train.shape[1], classes)
        optimizer = torch.optim.AdamW(probe.parameters(), LEARNING_RATE, fused=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min(step / warmup, (steps - step) / (steps - warmup))
        )
        for _ in range(EPOCHS):
            for batch in torch.randperm(len(train)).split(BATCH):
                optimizer.zero_grad()
                torch.nn.functional.cross_entropy(probe(train[batch]), labels[batch]).backward()
                optimizer.step()
                schedule.step()
    return probe(test).argmax(1)


def macro_f1(labels: np.ndarray, predicted: np.ndarray, weights: np.ndarray) -> float:
    """The mean F1 of the classes that occur or are predicted. A prediction of -1 is no answer."""
    size = max(labels.max(), predicted.max()) + 2
    right = np.bincount(labels + 1, weights * (labels == predicted), size)[1:]
    mentions = (np.bincount(labels + 1, weights, size) + np.bincount(predicted + 1, weights, size))[1:]
    return float(np.mean(2 * right[mentions > 0] / mentions[mentions > 0]))
