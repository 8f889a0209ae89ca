from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distribution

import numpy as np
import pytest
import torch

from varstok.audio.reading import read_resampled
from varstok_tts.voices import activity

RATE = 16000


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_the_network_gives_what_sileros_own_runner_gives(clips, monkeypatch):
    monkeypatch.setattr(activity, "_BLOCK", 50)
    speech = read_resampled(clips[0], RATE)[: 180 * 512]
    theirs = torch.jit.load(distribution("silero-vad").locate_file("silero_vad/data/silero_vad.jit"))
    steps = torch.nn.functional.pad(speech, (64, 0)).unfold(0, 576, 512)
    ours = activity.run_network(steps, torch.ones(len(steps)))
    torch.testing.assert_close(ours, theirs.audio_forward(speech[None], RATE)[0], atol=1e-4, rtol=0)


def test_threads_and_loudness_change_nothing(clips):
    speeches = [read_resampled(clip, RATE) for clip in clips]
    with ThreadPoolExecutor(5) as pool:
        together = list(pool.map(lambda speech: activity.speech_probabilities(speech / 500, RATE), speeches))
    for speech, probabilities in zip(speeches, together, strict=True):
        assert len(probabilities) == len(speech) // 160 and np.median(probabilities) > 0.9
        np.testing.assert_allclose(probabilities, activity.speech_probabilities(speech, RATE), atol=1e-3)
