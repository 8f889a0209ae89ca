"""The paper's model, after VALL-E: text, then speech, in one sequence. It speaks by continuing the prompt."""

import torch
from torch import Tensor, nn

from varstok.config import TokenizerConfig
from varstok_tts.config import TtsConfig
from varstok_tts.models.base import Plan, Request, SpeechModel
from varstok_tts.text.front_end import BLANK

# Speech runs at about 0.08 s for each phoneme and 0.25 s for each subword.
SECONDS_PER_UNIT = {"phonemes": (0.035, 0.25), "subwords": (0.05, 0.8)}
SPARE_SECONDS = 1.5


class PrefixModel(SpeechModel):
    """Its inputs are the speech IDs, the end, the start of speech, and then the text's symbols."""

    needs_transcript = True

    def __init__(self, config: TtsConfig, tokenizer: TokenizerConfig, symbols: int, frame_rate: float) -> None:
        super().__init__(config, tokenizer)
        self.start_of_speech = self.end + 1
        self.first_symbol = self.end + 2
        self._frame_rate = frame_rate
        self.embedding = nn.Embedding(self.first_symbol + symbols, config.transformer.width)
        self.head = nn.Linear(config.transformer.width, self.end + 1, bias=False)

    def sequence(self, units: Tensor, speech: Tensor) -> Tensor:
        text = units[units != BLANK].long() + self.first_symbol
        return torch.cat([text, text.new_tensor([self.start_of_speech]), speech.long()])

    def prefix(self, request: Request) -> Tensor:
        sequence = self.sequence(torch.cat([request.prompt_units, request.units]), request.prompt_ids)
        return self.embed(sequence[:-1].to(self.device))

    def plan(self, request: Request) -> Plan:
        least, most = (seconds * len(request.units) for seconds in SECONDS_PER_UNIT[self.config.front_end])
        first_input = int(request.prompt_ids[-1]) if len(request.prompt_ids) else self.start_of_speech
        return Plan(first_input, round(least * self._frame_rate), round((most + SPARE_SECONDS) * self._frame_rate))

    def embed(self, ids: Tensor) -> Tensor:
        return self.embedding(ids)

    def logits(self, states: Tensor) -> Tensor:
        return self.head(states)
