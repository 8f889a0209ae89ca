"""Voices as one model needs them: prepared, transcribed if need be, and tokenized once."""

import os
import threading
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakSet

import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.tokenizer import Tokenizer
from varstok_tts.models.base import Prompt
from varstok_tts.models.folder import TtsParts
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.front_end import encode_whole
from varstok_tts.voices.preparation import Sources, prepare_voice
from varstok_tts.voices.voice import Voice, is_voice_file

if TYPE_CHECKING:
    from varstok_tts.voices.transcription import Transcriber

LONGEST_TRANSCRIPT = 1000
FEWEST_SOUNDS_A_SECOND, MOST_SOUNDS_A_SECOND = 4, 20  # people who read aloud keep within 5 and 17
POSSIBLE_SOUNDS_A_SECOND = (1.5, 30)

VoiceSource = Voice | Sources | None


class MissingTranscript(VarstokError):
    """The model needs the words of the prompt, and Whisper cannot supply them."""


@dataclass(frozen=True)
class VoicePrompt(Prompt):
    """A prompt for the TTS model, with its speaker embedding for the tokenizer's decoder."""

    speaker_embedding: Tensor


class PromptCache:
    """Makes voices, and keeps the prompt of each for as long as the voice lives. Threads may share it."""

    def __init__(self, parts: TtsParts, tokenizer: Tokenizer, whisper: str | Path) -> None:
        self._parts, self._tokenizer, self._whisper = parts, tokenizer, whisper
        self._built_in: dict[str, Voice] = {}
        self._built_in_prompts: dict[str, VoicePrompt] = {}
        self._prompts: WeakKeyDictionary[Voice, VoicePrompt] = WeakKeyDictionary()
        self._transcript_units: WeakKeyDictionary[Voice, Tensor] = WeakKeyDictionary()
        self._new_locks()
        _caches.add(self)

    def _new_locks(self) -> None:
        self._lock = threading.RLock()
        self._whisper_lock = threading.Lock()  # its own, so that other voices do not wait for a transcript

    def voice(self, source: VoiceSource, text: str | None = None) -> Voice:
        """The voice of `Synthesizer.voice`. `text` also corrects a saved voice's transcript."""
        text = text if text and text.strip() and self._parts.model.needs_transcript else None
        if stored := self._stored(source):
            if text in (None, stored.text) or self.built_in_name(stored):
                return stored
            voice = replace(stored, text=text)
        else:
            voice = self._prepared(source, text)
            voice = replace(voice, text=self._transcript(voice))
        units = self._units(voice.text)
        self._check_transcript(voice, units)
        with self._lock:
            self._transcript_units[voice] = units
        return voice

    def voice_or_name(self, source: VoiceSource, text: str | None = None) -> Voice | str:
        """As `voice`, but a built-in one stays a name, since speaking has no use for its decoded waveform."""
        return self.built_in_name(source) or self.voice(source, text)

    def built_in_name(self, source: VoiceSource) -> str | None:
        if source is None and self._parts.default_voice not in self._parts.voices:
            raise VarstokError("this model has no default voice; give a prompt")
        if source is None or isinstance(source, str):
            return self._parts.default_voice if source is None else source if source in self._parts.voices else None
        with self._lock:
            return next((name for name, each in self._built_in.items() if each is source), None)

    def prompt(self, source: VoiceSource) -> VoicePrompt:
        voice = self.voice_or_name(source)
        if isinstance(voice, str):
            return self._built_in_prompt(voice)
        with self._lock:
            if voice in self._prompts:
                return self._prompts[voice]
            units = self._transcript_units.get(voice)
        if units is None:
            units = self._units(self._transcript(voice))
        with self._lock:
            if voice not in self._prompts:
                self._prompts[voice] = self._prompt(*self._encode(voice), units)
            return self._prompts[voice]

    def speaker_embedding(self, source: VoiceSource) -> Tensor:
        """A voice's speaker embedding, which needs no transcript."""
        if name := self.built_in_name(source):
            return self._built_in_prompt(name).speaker_embedding
        voice = self._stored(source) or self._prepared(source, None)
        with self._lock:
            return self._prompts[voice].speaker_embedding if voice in self._prompts else self._encode(voice)[1]

    def _stored(self, source: VoiceSource) -> Voice | None:
        """A built-in or saved voice, or None for a recording."""
        if isinstance(source, Voice):
            return source
        if name := self.built_in_name(source):
            return self._built_in_voice(name)
        if isinstance(source, str) and source.isalpha() and not Path(source).exists():
            names = ", ".join(self._parts.voices)
            raise VarstokError(f"there is no file or built-in voice {source}; give a recording, or one of: {names}")
        return Voice.load(source) if isinstance(source, str | Path) and is_voice_file(Path(source)) else None

    def _prepared(self, recording: VoiceSource, text: str | None) -> Voice:
        assert recording is not None and not isinstance(recording, Voice)
        voice = prepare_voice(recording, self._tokenizer.sample_rate, self._parts.model.prompt_seconds, bool(text))
        return replace(voice, text=text)

    def _prompt(self, ids: Tensor, speaker_embedding: Tensor, units: Tensor) -> VoicePrompt:
        return VoicePrompt(ids, units, self._tokenizer.codec.pace(speaker_embedding), speaker_embedding)

    def _encode(self, voice: Voice) -> tuple[Tensor, Tensor]:
        """The waveform's IDs, and the speaker embedding of all the speech."""
        codec = self._tokenizer.codec
        if voice.more_speech is None or not codec.voice_size:
            tokens = self._tokenizer.encode(voice.waveform, voice.sample_rate)
            return tokens.ids, codec.for_new_speech(tokens.voice)
        tokens = self._tokenizer.encode(torch.cat([voice.waveform, voice.more_speech]), voice.sample_rate)
        starts = tokens.durations.cumsum(0) - tokens.durations
        within = starts < len(voice.waveform) / voice.sample_rate * codec.frame_rate
        return tokens.ids[within], codec.for_new_speech(tokens.voice)

    def _built_in_prompt(self, name: str) -> VoicePrompt:
        with self._lock:
            if name not in self._built_in_prompts:
                stored = self._parts.voices[name]
                ids, speaker_embedding = torch.tensor(stored.ids), torch.tensor(stored.vector)
                self._built_in_prompts[name] = self._prompt(ids, speaker_embedding, self._units(stored.text))
            return self._built_in_prompts[name]

    def _built_in_voice(self, name: str) -> Voice:
        with self._lock:
            if name not in self._built_in:
                prompt = self._built_in_prompt(name)
                waveform = self._tokenizer.decode(prompt.ids, prompt.speaker_embedding)
                self._built_in[name] = Voice(waveform, self._tokenizer.sample_rate, self._parts.voices[name].text)
            return self._built_in[name]

    def _transcript(self, voice: Voice) -> str | None:
        if voice.text or not self._parts.model.needs_transcript:
            return voice.text
        with self._whisper_lock:
            heard = self._transcriber(voice.waveform, voice.sample_rate)
        if not any(map(str.isalnum, heard)):
            raise MissingTranscript("Whisper heard no words in the prompt; give its transcript, or another prompt")
        return heard

    @cached_property
    def _transcriber(self) -> "Transcriber":
        from varstok_tts.voices.transcription import Transcriber

        # Subwords can be in any language, which older models did not record.
        front_end = self._parts.front_end
        language = None if front_end.as_written and front_end.language == ENGLISH else front_end.language
        try:
            return Transcriber(self._whisper, str(self._parts.model.device), language)
        except VarstokError as error:
            raise MissingTranscript(
                f"this model needs the prompt's transcript, so give it or use Whisper: {error}"
            ) from error

    def _check_transcript(self, voice: Voice, units: Tensor) -> None:
        sounds, seconds = len(units), len(voice.waveform) / voice.sample_rate
        rate = sounds / seconds
        fits = FEWEST_SOUNDS_A_SECOND <= rate <= MOST_SOUNDS_A_SECOND
        if fits or not sounds or self._parts.front_end.as_written:
            return
        fault = f"too {'long' if rate > MOST_SOUNDS_A_SECOND else 'short'} for its {seconds:.1f} s"
        if not POSSIBLE_SOUNDS_A_SECOND[0] <= rate <= POSSIBLE_SOUNDS_A_SECOND[1]:
            raise VarstokError(f"the prompt's transcript is far {fault}; give just what it says")
        warnings.warn(
            f"the prompt's transcript seems {fault}, so words may go wrong; give just what it says", stacklevel=4
        )

    def _units(self, transcript: str | None) -> Tensor:
        front_end = self._parts.front_end
        if not (transcript and self._parts.model.needs_transcript):
            return torch.zeros(0, 3, dtype=torch.long)
        if len(transcript) > LONGEST_TRANSCRIPT:
            raise VarstokError(f"the prompt's transcript is over {LONGEST_TRANSCRIPT} characters; give what it says")
        try:
            return encode_whole(front_end, transcript)
        except VarstokError as error:
            raise VarstokError(f"the prompt's transcript cannot be read: {error}") from error


_caches: WeakSet[PromptCache] = WeakSet()


def _unlock_after_fork() -> None:
    """A thread that held a lock does not pass to the child, and so would never release it."""
    for cache in _caches:
        cache._new_locks()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_after_fork)
