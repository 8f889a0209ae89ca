"""What a run tells: its text log, and each stage's progress bar, TensorBoard log and Weights & Biases run."""

import os
import secrets
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from torch import Tensor
from torch.nn import functional
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from varstok.files import atomic
from varstok.imports import needs_extra
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.module import Metrics
from varstok_recipes.training.placement import is_first_process
from varstok_recipes.training.spectra import MEL_FFT_SIZE, mel_spectrogram

DECIBELS = (-50, 40)
"""The range of every spectrogram's colours, so that two can be compared."""

_text_logs: list[Path] = []


@contextmanager
def text_log(path: Path) -> Iterator[None]:
    """Within this, the first process adds to `path` what it says, notes and warns of, and the error that ends it."""
    show = warnings.showwarning

    def show_and_note(message: Warning | str, *arguments: Any, **options: Any) -> None:
        note(f"warning: {message}")
        show(message, *arguments, **options)

    _text_logs.append(path)
    warnings.showwarning = show_and_note
    try:
        yield
    except BaseException as error:
        note(f"ended: {str(error) or type(error).__name__}")
        raise
    finally:
        warnings.showwarning = show
        _text_logs.remove(path)


def say(message: str) -> None:
    if is_first_process():
        tqdm.write(message)
    note(message)


def note(message: str) -> None:
    """Write to the text log alone. A full disk is left for the next checkpoint to report."""
    for path in _text_logs if is_first_process() else []:
        with suppress(OSError), path.open("a", encoding="utf-8", errors="backslashreplace") as log:
            log.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {message}\n")


class Log:
    """A stage's log, which only the first process has."""

    def __init__(self, folder: Path, step: int, settings: TrainingConfig) -> None:
        self._name = folder.name
        self._board = SummaryWriter(folder / "logs", purge_step=step + 1)
        self._wandb = _open_wandb(folder, settings) if settings.logger == "wandb" else None
        self._bar = tqdm(total=1.0, desc=folder.name, bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}")
        self._thread_errors, threading.excepthook = threading.excepthook, self._unless_disk_error

    def show_progress(self, step: int, progress: float, loss: float | None) -> None:
        self._bar.n = progress
        self._bar.set_postfix(step=str(step), loss=loss)

    def write(self, section: str, metrics: Metrics, step: int) -> None:
        if not metrics:
            return
        values = {f"{section}/{name}": float(value) for name, value in metrics.items()}
        note(f"{self._name}: step {step}, " + ", ".join(f"{name} {value:.4g}" for name, value in values.items()))
        for name, value in values.items():
            self._board.add_scalar(name, value, step)
        if self._wandb:
            self._wandb.log_metrics(values, step)

    def write_audio(self, samples: Mapping[str, tuple[Tensor, int]], step: int) -> None:
        for name, (waveform, rate) in samples.items():
            waveform = waveform.float().nan_to_num().clamp(-1, 1).cpu()
            picture = _spectrogram(waveform, rate)
            self._board.add_audio(name, waveform, step, rate)
            self._board.add_image(f"{name}_spectrogram", picture, step, dataformats="HWC")
            if self._wandb:
                self._wandb.log_audio(name, [waveform.numpy()], step, sample_rate=[rate])
                self._wandb.log_image(f"{name}_spectrogram", [picture], step)
        self._board.flush()

    def close(self) -> None:
        self._bar.close()
        with suppress(OSError):
            self._board.close()
        threading.excepthook = self._thread_errors
        if self._wandb:
            self._wandb.experiment.finish()

    def _unless_disk_error(self, failure: threading.ExceptHookArgs) -> None:
        """TensorBoard's thread would print a traceback, though its next call raises the error again."""
        if not issubclass(failure.exc_type, OSError):
            self._thread_errors(failure)


def wandb_logger() -> Any:
    """Lightning's class, imported only when it is chosen, since that takes seconds."""
    with needs_extra("wandb"):
        import wandb  # noqa: F401
        from pytorch_lightning.loggers import WandbLogger

    return WandbLogger


def _open_wandb(folder: Path, settings: TrainingConfig) -> Any:
    """A stage is one run there, however often it resumes."""
    if not (identity := folder / "logs" / "wandb-id").exists():
        atomic.write_text(identity, secrets.token_hex(8))
    name, project = f"{folder.resolve().parent.name}/{folder.name}", os.environ.get("WANDB_PROJECT", "varstok")
    logger = wandb_logger()(name=name, save_dir=identity.parent, id=identity.read_text(), project=project)
    logger.log_hyperparams(settings.model_dump(mode="json"))
    return logger


def _spectrogram(waveform: Tensor, rate: int) -> np.ndarray:
    """(bands, time, 3) colours, with the highest band on top."""
    bands = mel_spectrogram(functional.pad(waveform, (0, MEL_FFT_SIZE))[None], rate)[0].flip(0)
    levels = np.interp(20 * bands.clamp(min=1e-6).log10().numpy(), DECIBELS, (0, 1))
    return colormaps["magma"](levels, bytes=True)[..., :3]
