"""Probing a tokenizer on classification tasks."""

import hashlib
import math
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok_eval.reports.journal import Journal, file_fingerprint, open_journal, progress
from varstok_eval.reports.report import Measure, Metric, Report, Row, ScorerIdentity
from varstok_eval.reports.statistics import interval
from varstok_eval.scorers.base import Clip
from varstok_eval.tasks.arch.corpora import Task
from varstok_eval.tasks.recordings import warn_skipped
from varstok_eval.tasks.round_trip import RoundTrip
from varstok_eval.tasks.scoring import failed

# These are the settings of ARCH's own code.
EPOCHS = 200
BATCH = 32
LEARNING_RATE = 1e-3
WARMUP_SHARE = 0.1

SCORER = ScorerIdentity.own("ARCH linear probe")

# An example's embedding, or the reason why it has none.
Embedding = np.ndarray | str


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


def evaluate_tasks(
    tasks: list[Task], out: Path, codec: RoundTrip, system: str, with_voice: bool = False, seed: int = 0
) -> Report:
    for task in tasks:
        if not all(len({task.examples[i].label for i in train}) > 1 and test for train, test in task.folds()):
            raise VarstokError(f"{task.title} is too small; it needs test clips, and training clips of two classes")
    skipped = [reason for task in tasks for reason in task.skipped]
    rows: list[Row] = []
    with open_journal(out) as journal:
        for task in tasks:
            embeddings = [embed(codec, each.audio, with_voice, journal) for each in progress(task.examples, task.title)]
            skipped += [embedding for embedding in embeddings if isinstance(embedding, str)]
            rows += probe_task(task, embeddings, seed, journal)
    warn_skipped(skipped)
    metrics = _metrics("", "Mean", rows)
    for task in tasks:
        metrics |= _metrics(f"{task.name}_", task.title, [row for row in rows if row["task"] == task.name])
    return Report(
        kind="arch",
        system=system,
        settings={**codec.settings, "with_voice": with_voice, "seed": seed},
        metrics=metrics,
        details={"tasks": {task.name: _describe(task, rows) for task in tasks}},
        skipped=skipped,
        rows=rows,
    )


def embed(codec: RoundTrip, audio: Path, with_voice: bool, journal: Journal) -> Embedding:
    """A clip's embedding: the mean of its frames' code vectors."""

    def encoded() -> str:
        tokens = codec.encode(Clip.read(audio))
        frames = codec.tokenizer.features(tokens)
        parts = [frames.mean(0).float().cpu(), *([tokens.voice] if with_voice else [])]
        return b64encode(torch.cat(parts).numpy(force=True).tobytes()).decode()

    try:
        packed = journal.remember((codec.settings, with_voice, file_fingerprint(audio)), encoded)
    except VarstokError as error:
        return str(error)
    return np.frombuffer(b64decode(packed), np.float32)


def probe_task(task: Task, embeddings: list[Embedding], seed: int, journal: Journal) -> list[Row]:
    """A row for each test example. One without an embedding counts as wrong."""
    classes = sorted({example.label for example in task.examples})
    labels = torch.tensor([classes.index(example.label) for example in task.examples])
    folds = task.folds()

    def predict(train: list[int], test: list[int]) -> dict[int, str]:
        train, test = ([i for i in part if not isinstance(embeddings[i], str)] for part in (train, test))
        if not train or not test:
            reason = next(embedding for embedding in embeddings if isinstance(embedding, str))
            raise VarstokError(f"too few clips of {task.title} can be read: {reason}")
        known, unknown = (torch.tensor(np.array([embeddings[i] for i in part])) for part in (train, test))
        content = hashlib.sha256(b"".join(part.numpy().tobytes() for part in (known, labels[train], unknown)))
        answers = journal.remember(
            (content.hexdigest(), len(classes), seed),
            lambda: fit_and_predict(known, labels[train], unknown, len(classes), seed).tolist(),
        )
        return {index: classes[answer] for index, answer in zip(test, answers, strict=True)}

    rows = []
    for fold, (train, test) in enumerate(progress(folds, f"{task.title} probe", "fold")):
        predicted = predict(train, test)
        for index in test:
            example, own_column = task.examples[index], f"{task.name}_accuracy"
            right = int(predicted.get(index) == example.label)
            row = {"id": f"{task.name}/{example.id}", "task": task.name, "fold": fold, "label": example.label}
            row |= {"predicted": predicted.get(index), "accuracy": right, own_column: right}
            # ARCH averages over folds, so a small fold's clips weigh more.
            row["weight"] = 1 / (len(test) * len(folds))
            rows.append(row | ({} if index in predicted else failed(embeddings[index], "accuracy", own_column)))
    return rows


def _metrics(prefix: str, title: str, rows: list[Row]) -> dict[str, Metric]:
    measure = Measure(label=f"{title} accuracy", column=f"{prefix}accuracy", weight="weight", scorer=SCORER)
    accuracy, statistic = measure.summarize(rows), _macro_f1_over_folds(rows)
    f1 = Metric(
        label=f"{title} macro F1",
        scorer=SCORER,
        mean=statistic(np.ones(len(rows))),
        interval=interval(statistic, len(rows)),
        count=len(rows),
        failures=accuracy.failures,
    )
    return {f"{prefix}accuracy": accuracy, f"{prefix}macro_f1": f1}


def _macro_f1_over_folds(rows: list[Row]) -> Callable[[np.ndarray], float]:
    names = sorted({name for row in rows for name in (row["label"], row["predicted"]) if name is not None})
    number = {name: index for index, name in enumerate(names)}
    labels, predicted = (np.array([number.get(row[key], -1) for row in rows]) for key in ("label", "predicted"))
    places = [(row["task"], row["fold"]) for row in rows]
    folds = [np.flatnonzero([place == fold for place in places]) for fold in dict.fromkeys(places)]
    weights = np.array([row["weight"] for row in rows])

    def statistic(times: np.ndarray) -> float:
        drawn = [fold for fold in folds if times[fold].any()]
        scores = [macro_f1(labels[fold], predicted[fold], times[fold]) for fold in drawn]
        return float(np.average(scores, weights=[weights[fold].sum() for fold in drawn]))

    return statistic


def _describe(task: Task, rows: list[Row]) -> dict[str, object]:
    tested = Counter(row["label"] for row in rows if row["task"] == task.name)
    return {
        "title": task.title,
        "clips": len(task.examples),
        "classes": len({example.label for example in task.examples}),
        "folds": len(task.folds()),
        "commonest_share": max(tested.values()) / tested.total(),
    }
