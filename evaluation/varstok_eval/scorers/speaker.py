"""Speaker similarity: the cosine of two clips' embeddings, by WavLM (Chen et al., 2022) or GE2E (Wan et al., 2018)."""

from abc import abstractmethod
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.imports import needs_extra
from varstok_eval.reports.paths import short_name
from varstok_eval.reports.report import Row
from varstok_eval.scorers.base import RATE, CannotScore, Clip, Scorer, identify, import_bundled, loading, opening

X_VECTOR_HEAD = ("projector.", "tdnn.", "feature_extractor.")
X_VECTOR_SHORTEST = RATE // 2


class SpeakerSimilarity(Scorer):
    worst = 0.0

    @abstractmethod
    def embed(self, speech: np.ndarray) -> Tensor:
        """The (dimensions,) speaker embedding of (samples,) at 16 kHz."""

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        try:
            target = self.embed(opening(reference).numpy())
        except VarstokError as error:
            raise CannotScore(f"reference: {error}") from error
        return {self.metric: torch.cosine_similarity(self.embed(opening(output).numpy()), target, dim=0).item()}


class WavLmSimilarity(SpeakerSimilarity):
    metric, label = "sim", "SIM"

    def __init__(self, source: str, device: str) -> None:
        with needs_extra("eval"):
            from transformers import AutoFeatureExtractor, WavLMForXVector

        source = str(Path(source).expanduser()) if source.startswith("~") else source
        remedy = (
            "download microsoft/wavlm-base-plus-sv from Hugging Face and give its folder with --wavlm, "
            "or ask for the offline stand-in ge2e_sim with --metrics"
        )
        with loading(f"WavLM from {source}", remedy):
            self.extractor = AutoFeatureExtractor.from_pretrained(source)
            loaded: Any = WavLMForXVector.from_pretrained(source, output_loading_info=True)
        model, found = loaded
        if any(key.startswith(X_VECTOR_HEAD) for key in found["missing_keys"]):
            raise VarstokError(f"{source} has no speaker verification head; {remedy}")
        self.model = model.to(device).eval()
        self.identity = identify(f"WavLM {short_name(source)}", "transformers", self.model)

    def embed(self, speech: np.ndarray) -> Tensor:
        # Repeat a clip that is shorter than the head's window.
        speech = np.resize(speech, max(len(speech), X_VECTOR_SHORTEST))
        inputs = self.extractor(speech, sampling_rate=RATE, return_tensors="pt")
        return self.model(inputs["input_values"].to(self.model.device)).embeddings[0]


class Ge2eSimilarity(SpeakerSimilarity):
    metric, label = "ge2e_sim", "GE2E similarity"

    def __init__(self, device: str) -> None:
        resemblyzer = import_bundled("resemblyzer", "resemblyzer==0.1.4 webrtcvad-wheels")
        self.preprocess = resemblyzer.preprocess_wav
        self.encoder = resemblyzer.VoiceEncoder(device, verbose=False).eval()
        self.identity = identify("GE2E speaker encoder", "resemblyzer", self.encoder)

    def embed(self, speech: np.ndarray) -> Tensor:
        # The voice detector needs its whole smoothing window.
        speech = self.preprocess(np.resize(speech, max(len(speech), RATE // 2)))
        if not len(speech):
            raise VarstokError("no speech was detected")
        return torch.from_numpy(self.encoder.embed_utterance(speech))
