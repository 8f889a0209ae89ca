"""A stage's progress bar and TensorBoard log. Metrics stay on the device until they are written."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from varstok_recipes.training.module import Metrics
from varstok_recipes.training.placement import is_first_process


def say(message: str) -> None:
    if is_first_process():
        tqdm.write(message)


class Log:
    def __init__(self, folder: Path, step: int) -> None:
        self._writer = SummaryWriter(folder / "logs", purge_step=step + 1)
        self._bar = tqdm(total=1.0, desc=folder.name, bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}")
        self._recent: dict[str, list[Tensor]] = defaultdict(list)

    def add(self, metrics: Metrics) -> None:
        for name, value in metrics.items():
            self._recent[name].append(torch.as_tensor(value).detach().to(torch.float32, copy=True))

    def write_means(self, step: int, progress: float) -> dict[str, float]:
        """Log and return each metric's mean over the steps since the last call."""
        means = {name: float(torch.stack(values).nanmean()) for name, values in self._recent.items()}
        self._recent.clear()
        self.write("train", means, step)
        self._bar.n = progress
        self._bar.set_postfix(step=str(step), loss=means.get("loss"))
        return means

    def write(self, section: str, metrics: Metrics, step: int) -> None:
        for name, value in metrics.items():
            self._writer.add_scalar(f"{section}/{name}", value, step)

    def write_audio(self, samples: Mapping[str, tuple[Tensor, int]], step: int) -> None:
        for name, (waveform, rate) in samples.items():
            self._writer.add_audio(name, waveform.float().clamp(-1, 1).cpu(), step, rate)
        self._writer.flush()

    def close(self) -> None:
        self._bar.close()
        self._writer.close()
