import os
import re
import signal
import subprocess
import sys
import threading
from functools import partial
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from unittest.mock import Mock

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from varstok import VarstokError
from varstok_recipes.training.batches import Batches
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.fit import fit
from varstok_recipes.training.forecast import TRIAL_STEPS, Forecast
from varstok_recipes.training.log import text_log
from varstok_recipes.training.module import Samples, TrainingModule
from varstok_recipes.training.signals import Stopped

SETTINGS = TrainingConfig(
    steps=30, accelerator="cpu", precision="32-true", checkpoint_minutes=1e-9, validation_minutes=1e-9
)


def make_batch(step, rank, processes):
    return torch.randn(4, 3, generator=torch.Generator().manual_seed(step))


class Line(TrainingModule):
    """Fits a line. `mishap` gets each step's number and loss, and returns the loss to use."""

    parts = 1

    def __init__(self, mishap=lambda step, loss: loss):
        super().__init__(SETTINGS, make_batch)
        self.weight, self.mishap = torch.nn.Parameter(torch.zeros(3)), mishap

    def make_optimizers(self):
        return [torch.optim.Adam(self.parameters(), fused=True)]

    def steps_per_epoch(self):
        return 10

    def train_on(self, batch):
        for part in self.micro_batches(torch.dropout(batch, 0.1, True).chunk(self.parts)):
            loss = self.mishap(self.step, (part @ self.weight - part.sum(dim=1)).square().mean())
            loss.backward()
        self.update(self.optimizers[0], 0.05)
        return {"loss": loss}

    def exporter(self):
        def export(folder, step=self.step):
            folder.mkdir(exist_ok=True)
            (folder / "step").write_text(str(step))

        return export


def train(folder, *mishap):
    fit(Line(*mishap), folder, folder)
    return saved(folder)


def saved(folder):
    state = torch.load(folder / "last.ckpt", weights_only=True)
    return state["step"], state["weights"]["weight"].tolist()


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
def test_a_killed_run_resumes_to_the_very_weights_of_an_unbroken_one(tmp_path):
    assert subprocess.run([sys.executable, __file__, tmp_path / "killed"], capture_output=True).returncode == -9
    assert saved(tmp_path / "killed")[0] == 13
    assert train(tmp_path / "killed") == train(tmp_path / "unbroken")


@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 1), ("SIGINT", 130), ("SIGUSR1", 75)])
def test_a_signal_saves_the_step_and_gives_its_status(tmp_path, name, status):
    def stop_at_seven(step, loss):
        if step == 6:
            signal.raise_signal(signal.Signals[name])
        return loss

    module = Line(stop_at_seven)
    module.settings = SETTINGS.replace(checkpoint_minutes=60)
    with pytest.raises(Stopped, match=f"stopped by {name} at step 7") as stop:
        fit(module, tmp_path, tmp_path)
    assert stop.value.status == status and saved(tmp_path) == (7, module.weight.tolist())


def test_a_signal_between_micro_batches_drops_the_update_and_nothing_else(tmp_path, monkeypatch):
    def stop_in_seventh(step, loss):
        seen.append(step)
        if step == 6:
            signal.raise_signal(signal.SIGTERM)
        return loss

    monkeypatch.setattr(Line, "parts", 4)
    seen = []
    with pytest.raises(Stopped, match="at step 6"):
        train(tmp_path / "stopped", stop_in_seventh)
    assert (seen.count(5), seen.count(6)) == (4, 1)
    assert train(tmp_path / "stopped") == train(tmp_path / "unbroken")


def test_a_second_signal_is_left_to_end_the_process(tmp_path):
    def signal_once(step, loss):
        signal.raise_signal(signal.SIGTERM)
        handlers.extend(map(signal.getsignal, (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)))
        return loss

    handlers = []
    with pytest.raises(Stopped):
        train(tmp_path, signal_once)
    assert handlers == [signal.SIG_DFL] * 3


def logged(folder, tag):
    return {event.step: event.value for event in EventAccumulator(str(folder / "logs")).Reload().Scalars(tag)}


def test_the_gradient_s_norm_the_throughput_and_the_epoch_are_logged(tmp_path):
    module = Line(lambda step, loss: module.weight @ torch.tensor([3.0, 4.0, 12.0]))
    module.update_size = {"rows": 4}
    with text_log(tmp_path / "train.log"):
        fit(module, tmp_path, tmp_path)
    assert logged(tmp_path, "train/gradient_norm") == pytest.approx({1: 13, 20: 13, 30: 13})
    assert logged(tmp_path, "train/epoch") == pytest.approx({1: 0.1, 20: 2, 30: 3})
    steps, rows = (logged(tmp_path, f"train/{unit}_per_second")[20] for unit in ("steps", "rows"))
    assert rows == pytest.approx(4 * steps) and steps > 0
    assert re.search("step 20, .*train/gradient_norm 13,", (tmp_path / "train.log").read_text())


@pytest.mark.parametrize(("validation", "checkpoint", "steps"), [(60, 1e-9, [3]), (1e-9, 60, [1, 2, 3])])
def test_validation_has_its_own_schedule(tmp_path, validation, checkpoint, steps):
    module = Line()
    module.settings = SETTINGS.replace(steps=3, validation_minutes=validation, checkpoint_minutes=checkpoint)
    module.samples = lambda: Samples({"tone": (torch.arange(800.0).sin(), 8000)}, {"stoi": module.step / 4})
    fit(module, tmp_path, tmp_path)
    tags = EventAccumulator(str(tmp_path / "logs")).Reload().Tags()
    assert logged(tmp_path, "held_out/stoi") == {step: step / 4 for step in steps}
    assert (tags["audio"], tags["images"]) == (["tone"], ["tone_spectrogram"])


def test_weights_and_biases_gets_one_run_however_often_a_stage_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr("varstok_recipes.training.log.wandb_logger", lambda: logger)
    logger = Mock()
    for steps in (1, 2):
        module = Line()
        module.settings = SETTINGS.replace(steps=steps, logger="wandb")
        module.samples = lambda: Samples({"tone": (torch.arange(800.0).sin(), 8000)})
        fit(module, tmp_path, tmp_path)
    first, second = (call.kwargs["id"] for call in logger.call_args_list)
    metrics, step = logger.return_value.log_metrics.call_args.args
    assert first == second and metrics["train/loss"] == pytest.approx(logged(tmp_path, "train/loss")[step])
    assert logger.return_value.log_audio.call_count == logger.return_value.experiment.finish.call_count == 2


def test_one_nan_loss_is_skipped_with_a_message(tmp_path):
    with pytest.warns(UserWarning, match="1 of the 19 steps up to step 20 had a loss that is not finite"):
        step, weights = train(tmp_path, lambda step, loss: loss * torch.nan if step == 5 else loss)
    assert step == 30 and weights == pytest.approx([1, 1, 1], abs=0.3)


@pytest.mark.filterwarnings("ignore:.* had a loss that is not finite")
def test_lasting_nan_losses_stop_the_run_and_keep_the_good_weights(tmp_path):
    module = Line(lambda step, loss: loss * torch.nan if step >= 5 else loss)
    module.settings = SETTINGS.replace(log_every=5)
    with pytest.raises(VarstokError, match="not finite"):
        fit(module, tmp_path, tmp_path)
    assert saved(tmp_path)[1] == module.weight.tolist() and module.weight.sum() > 0.3


def test_a_run_that_diverges_keeps_its_best_checkpoint_and_model_even_when_resumed(tmp_path):
    for steps in (10, 14):
        module = Line()
        module.settings = SETTINGS.replace(steps=steps)
        module.held_out_metrics = lambda module=module: {"loss": 1 + abs(module.step - 6)}
        with pytest.warns(UserWarning, match=r"held-out loss is \d+ at step \d+, up from 1;"):
            fit(module, tmp_path, tmp_path / "model")
        assert [(tmp_path / name / "step").read_text() for name in ("best", "model")] == ["6", str(steps)]
        assert torch.load(tmp_path / "best.ckpt", weights_only=True)["step"] == 6


def test_a_stage_with_no_held_out_loss_keeps_no_best(tmp_path):
    assert train(tmp_path)[0] == 30 and not list(tmp_path.glob("best*"))


def test_epochs_count_the_data_seen_when_a_run_resumes_with_larger_updates(tmp_path):
    for epochs, steps_per_epoch, last_step in [(1, 10, 10), (2, 5, 15)]:
        module = Line()
        module.settings = SETTINGS.replace(steps=None, epochs=epochs)
        module.steps_per_epoch = lambda steps=steps_per_epoch: steps
        fit(module, tmp_path, tmp_path)
        assert saved(tmp_path)[0] == last_step


@pytest.mark.parametrize(("limits", "steps"), [({"steps": 3}, "3"), ({"steps": None, "epochs": 4}, "2,000")])
def test_a_trial_takes_a_few_steps_and_counts_those_of_the_whole_corpus(tmp_path, limits, steps):
    module, forecast = Line(), Forecast(scale=50)
    module.settings = SETTINGS.replace(**limits)
    fit(module, tmp_path, tmp_path, forecast)
    (estimate,) = forecast.estimates
    assert module.step == TRIAL_STEPS and estimate.basis.startswith(f"{steps} steps of") and estimate.peak_bytes > 1e8


@pytest.mark.skipif(sys.platform != "linux", reason="resets the peak through /proc")
def test_a_stages_peak_memory_is_its_own():
    forecast = Forecast(scale=1)
    torch.ones(100_000_000)
    forecast.add("large", 1, "")
    forecast.add("small", 1, "")
    assert forecast.estimates[0].peak_bytes - forecast.estimates[1].peak_bytes > 2e8


def refuse_batch(step, rank, processes):
    raise VarstokError("cannot train on a.wav")


def test_an_error_in_a_worker_reaches_the_user_as_it_was_written(tmp_path):
    module = Line()
    module.settings, module.make_batch = SETTINGS.replace(workers=1), refuse_batch
    with pytest.raises(VarstokError, match=r"^cannot train on a\.wav$"):
        fit(module, tmp_path, tmp_path)


def test_workers_that_are_not_forked_get_a_corpus_of_tensors_with_no_file_for_each():
    clips = torch.arange(300_000).split(100)
    sent = ForkingPickler.dumps(Batches(partial(dict, clips=clips), 7, 0, 1))
    assert not any(clip.is_shared() for clip in clips) and len(sent) < 2 * 8 * 300_000
    torch.testing.assert_close(ForkingPickler.loads(sent)._make_batch()["clips"], clips)


class Intruder:
    def __reduce__(self):
        return Path.touch, (Path("intruded"),)


def test_a_checkpoint_that_is_damaged_newer_or_would_run_code_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for content, cause in [([1], "damaged"), ({"version": 99}, "upgrade"), ({"version": Intruder()}, "damaged")]:
        torch.save(content, tmp_path / "last.ckpt")
        with pytest.raises(VarstokError, match=cause):
            train(tmp_path)
    assert not Path("intruded").exists()


def test_training_goes_on_while_a_checkpoint_is_written_and_that_is_written_once(tmp_path, monkeypatch):
    went_on, written, save = threading.Event(), [], torch.save

    def slow_save(state, path):
        assert went_on.wait(60)
        written.append((state["step"], state["weights"]["weight"].tolist()))
        save(state, path)

    def note_second_step(step, loss):
        if step == 1:
            seen.append(module.weight.tolist())
            went_on.set()
        return loss

    monkeypatch.setattr(torch, "save", slow_save)
    module, seen = Line(note_second_step), []
    module.settings, module.held_out_metrics = SETTINGS.replace(steps=2), lambda: {"loss": 1 / module.step}
    fit(module, tmp_path, tmp_path)
    assert written == [(1, seen[0]), (2, module.weight.tolist())]
    assert (tmp_path / "best.ckpt").read_bytes() == (tmp_path / "last.ckpt").read_bytes()


def test_a_disk_that_fills_ends_the_run_in_one_line_and_keeps_the_last_checkpoint(tmp_path):
    resource = pytest.importorskip("resource")

    def fill_the_disk(step, loss):
        if step == 5:
            module.register_buffer("ballast", torch.zeros(1_000_000))
            resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
        return loss

    module, limits = Line(fill_the_disk), resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(VarstokError, match=r"^cannot write the checkpoint of step 6 .*File too large"):
            fit(module, tmp_path, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved(tmp_path)[0] == 5 and not list(tmp_path.glob(".partial*"))


def test_training_leaves_torch_s_settings_and_the_signal_handler_as_they_were(tmp_path):
    before = torch.backends.cuda.cudnn_sdp_enabled(), signal.getsignal(signal.SIGTERM)
    train(tmp_path)
    assert (torch.backends.cuda.cudnn_sdp_enabled(), signal.getsignal(signal.SIGTERM)) == before


def kill_once_step_13_is_saved(step, loss):
    while step == 13:
        if saved(Path(sys.argv[1]))[0] == 13:
            os.kill(os.getpid(), signal.SIGKILL)
    return loss


if __name__ == "__main__":  # the run that is killed
    train(Path(sys.argv[1]), kill_once_step_13_is_saved)
