"""A classification task, and the ways in which ARCH splits one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from varstok.support.extras import needs_extra

ARCH_SEED = 42


@dataclass(frozen=True)
class Example:
    """A labelled clip. `group` is what a split goes by: a speaker, a fold or the name of a part."""

    id: str
    audio: Path
    label: str
    group: str = ""


# The indices of the training examples and of the test examples. The others are held out for validation.
Fold = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Task:
    name: str
    title: str
    examples: list[Example]
    split: Callable[[list[str]], list[Fold]]
    skipped: list[str] = field(default_factory=list)

    def folds(self) -> list[Fold]:
        return self.split([example.group for example in self.examples])

    def limited(self, per_class: int) -> "Task":
        """The task with only the first examples of each label in each group."""
        seen: Counter[tuple[str, str]] = Counter()
        kept = []
        for example in self.examples:
            seen[example.label, example.group] += 1
            if seen[example.label, example.group] <= per_class:
                kept.append(example)
        return replace(self, examples=kept)

    def shuffled(self, seed: int) -> "Task":
        labels = np.random.default_rng(seed).permutation([example.label for example in self.examples]).tolist()
        return replace(self, examples=[replace(e, label=label) for e, label in zip(self.examples, labels, strict=True)])


def random_split(groups: list[str]) -> list[Fold]:
    """One fold, with a fifth for the test, and a fifth of the rest for validation."""
    rest, test = _hold_out(list(range(len(groups))), 0.2)
    return [(_hold_out(rest, 0.2)[0], test)]


def given_split(groups: list[str]) -> list[Fold]:
    return [(_members(groups, {"train"}), _members(groups, {"test"}))]


def leave_one_out(groups: list[str]) -> list[Fold]:
    """Each group is tested in turn, with a tenth of the others for validation."""
    names = set(groups)
    return [(_hold_out(_members(groups, names - {name}), 0.1)[0], _members(groups, {name})) for name in sorted(names)]


def rotating_folds(groups: list[str]) -> list[Fold]:
    """Each group is tested in turn, with the next for validation."""
    names = sorted(set(groups))
    turns = zip(names, names[1:] + names[:1], strict=True)
    return [(_members(groups, set(names) - {test, held}), _members(groups, {test})) for test, held in turns]


def _members(groups: list[str], wanted: set[str]) -> list[int]:
    return [index for index, group in enumerate(groups) if group in wanted]


def _hold_out(indices: list[int], share: float) -> tuple[list[int], list[int]]:
    with needs_extra("eval"):
        from sklearn.model_selection import train_test_split

    if len(indices) < 2:
        return [], indices
    kept, held = train_test_split(indices, test_size=share, random_state=ARCH_SEED)
    return kept, held
