"""Voices as one model needs them: prepared, transcribed if need be, and tokenized once."""

import threading
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.tokenizer import Tokenizer
from varstok_tts.models.folder import TtsParts
from varstok_tts.text.front_end import encode_whole
from varstok_tts.voices.preparation import prepare_prompt
from varstok_tts.voices.voice import Voice, is_voice_file

if TYPE_CHECKING:
    from varstok_tts.voices.transcription import Transcriber

LONGEST_TRANSCRIPT = 1000

VoiceSource = Voice | str | Path | tuple[Tensor | np.ndarray, int] | None


@dataclass(frozen=True)
class Prompt:
    ids: Tensor
    vector: Tensor
    units: Tensor


class PromptCache:
    def __init__(self, parts: TtsParts, tokenizer: Tokenizer, whisper: str | Path) -> None:
        self._parts, self._tokenizer, self._whisper = parts, tokenizer, whisper
        self._built_in: dict[str, Voice] = {}
        self._prompts: WeakKeyDictionary[Voice, Prompt] = WeakKeyDictionary()
        self._lock = threading.RLock()

    def voice(self, source: VoiceSource, text: str | None = None) -> Voice:
        if isinstance(source, Voice):
            return source
        if source is None or (isinstance(source, str) and source in self._parts.voices):
            return self._built_in_voice(source or self._parts.default_voice)
        if isinstance(source, str) and source.isalpha() and not Path(source).exists():
            names = ", ".join(self._parts.voices)
            raise VarstokError(f"there is no file or built-in voice {source}; give a recording, or one of: {names}")
        if isinstance(source, str | Path) and is_voice_file(Path(source)):
            return Voice.load(source)
        text = text if text and text.strip() and self._parts.model.needs_transcript else None
        rate = self._tokenizer.sample_rate
        voice = Voice(prepare_prompt(source, rate, self._parts.model.prompt_seconds, bool(text)), rate, text)
        return Voice(voice.waveform, rate, self._transcript(voice))

    def prompt(self, voice: Voice) -> Prompt:
        with self._lock:
            if voice not in self._prompts:
                tokens = self._tokenizer.encode(voice.waveform, voice.sample_rate)
                vector = self._tokenizer.codec.for_new_speech(tokens.voice)
                self._prompts[voice] = Prompt(tokens.ids, vector, self._units(self._transcript(voice)))
            return self._prompts[voice]

    def _built_in_voice(self, name: str | None) -> Voice:
        if name not in self._parts.voices:
            raise VarstokError("this model has no default voice; give a prompt")
        with self._lock:
            if name not in self._built_in:
                stored = self._parts.voices[name]
                prompt = Prompt(torch.tensor(stored.ids), torch.tensor(stored.vector), self._units(stored.text))
                waveform = self._tokenizer.decode(prompt.ids, prompt.vector)
                self._built_in[name] = Voice(waveform, self._tokenizer.sample_rate, stored.text)
                self._prompts[self._built_in[name]] = prompt
            return self._built_in[name]

    def _transcript(self, voice: Voice) -> str | None:
        if voice.text or not self._parts.model.needs_transcript:
            return voice.text
        with self._lock:
            heard = self._transcriber(voice.waveform, voice.sample_rate)
        if not any(map(str.isalnum, heard)):
            raise VarstokError("Whisper heard no words in the prompt; give its transcript, or another prompt")
        return heard

    @cached_property
    def _transcriber(self) -> "Transcriber":
        from varstok_tts.voices.transcription import Transcriber

        language = "en" if self._parts.front_end.english else None
        try:
            return Transcriber(self._whisper, str(self._parts.model.device), language)
        except VarstokError as error:
            raise VarstokError(
                f"this model needs the prompt's transcript, so give it or use Whisper: {error}"
            ) from error

    def _units(self, transcript: str | None) -> Tensor:
        front_end = self._parts.front_end
        if not (transcript and self._parts.model.needs_transcript):
            return torch.zeros(0, 3, dtype=torch.long)
        if len(transcript) > LONGEST_TRANSCRIPT:
            raise VarstokError(f"the prompt's transcript is over {LONGEST_TRANSCRIPT} characters; give what it says")
        return encode_whole(front_end, transcript)
