"""Speaking a test list's cases with one of our models, against the clock."""

import time
from pathlib import Path

import torch
from torch import Tensor

from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.support.hardware import pick_device
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.fingerprint import file_fingerprint, model_fingerprint
from varstok_eval.reports.journal import Journal
from varstok_eval.reports.report import Measure, Row, ScorerIdentity
from varstok_eval.tasks.round_trip import rate_measures
from varstok_eval.tasks.scoring import failed
from varstok_tts import Synthesizer
from varstok_tts.generation.acceleration import choose_precision
from varstok_tts.lists.cases import Case
from varstok_tts.models.folder import find_tts


class TimedSpeaker:
    def __init__(self, model: str | Path | None, config: EvaluationConfig, folder: Path) -> None:
        device = "cpu" if config.precision == "int8" else config.device  # the scorers stay where they are
        self.synthesizer = Synthesizer.load(model, device, precision=config.precision, whisper=config.whisper)
        self.folder = folder
        self.seed = config.seed
        self.warm = False
        self.settings = {
            "weights": model_fingerprint(find_tts(model)),
            "seed": config.seed,
            "device": device,
            "precision": choose_precision(config.precision, pick_device(device)),
            "threads": torch.get_num_threads(),
        }
        self.measures = rate_measures(ScorerIdentity.own("token count"), "token_rate") | {
            "rtf": Measure(label="RTF", column="rtf", weight="seconds", scorer=ScorerIdentity.own("wall clock"))
        }

    def __call__(self, case: Case, journal: Journal) -> tuple[Path | None, Row]:
        path = self.folder / f"{case.id}.wav"
        inputs = (self.settings, case.id, case.text, case.prompt_text, file_fingerprint(case.prompt_audio))
        _, row = journal.remember(
            inputs, lambda: self._write(case, path), intact=lambda done: done[0] == file_fingerprint(path)
        )
        return path if path.exists() else None, row

    def _write(self, case: Case, path: Path) -> tuple[str, Row]:
        try:
            if not self.warm:
                self._speak(case)
                self.warm = True
            start = time.perf_counter()
            waveform, tokens = self._speak(case)
            elapsed = time.perf_counter() - start
        except VarstokError as error:
            path.unlink(missing_ok=True)
            return file_fingerprint(path), failed(error, *self.measures)
        write_audio(path, waveform, self.synthesizer.sample_rate, synthetic=True)
        seconds = len(waveform) / self.synthesizer.sample_rate
        return file_fingerprint(path), {"seconds": seconds, "token_rate": tokens / seconds, "rtf": elapsed / seconds}

    def _speak(self, case: Case) -> tuple[Tensor, int]:
        voice = self.synthesizer.voice(case.prompt_audio, case.prompt_text or None)
        stream = self.synthesizer.stream(case.text, voice, seed=self.seed)
        waveform = torch.cat([torch.zeros(0), *(chunk.cpu() for chunk in stream)])
        if not len(waveform):
            raise VarstokError("the model gave no speech")
        return waveform, stream.token_count
