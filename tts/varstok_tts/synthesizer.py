"""Text and a voice to speech."""

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TypedDict, Unpack, cast

import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.support.hardware import pick_device
from varstok.tokenizer import Tokenizer
from varstok_tts.generation.acceleration import Precision, accelerate
from varstok_tts.generation.loop import decode
from varstok_tts.generation.stream import Script, SpeechStream
from varstok_tts.generation.timing import Timeline, Timing
from varstok_tts.jobs.conversion import SpeechSource, convert_speech
from varstok_tts.models.base import Request
from varstok_tts.models.folder import TtsParts, load_tts
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.normalizer import check_text
from varstok_tts.text.reader import TextReader
from varstok_tts.voices.prompt_cache import PromptCache, VoiceSource
from varstok_tts.voices.voice import Voice

SLOWEST, FASTEST = 0.25, 4.0
BATCH_ROWS = 16


class Options(TypedDict, total=False):
    """With no `seed`, each call differs. Sampling settings that are absent or None are the model's own."""

    seed: int | None
    speed: float
    temperature: float | None
    top_k: int | None
    top_p: float | None


class Synthesizer:
    """One may serve several threads at once."""

    def __init__(self, parts: TtsParts, lexicon: Lexicon | None = None, whisper: str | Path = "base") -> None:
        self.tokenizer = Tokenizer(parts.codec)
        self.sample_rate = self.tokenizer.sample_rate
        self.voice_names = tuple(parts.voices)
        """The built-in voices, from low to high."""
        self.default_voice = parts.default_voice
        self._model, self._front_end, self._lexicon = parts.model, parts.front_end, lexicon
        self._prompts = PromptCache(parts, self.tokenizer, whisper)

    @classmethod
    def load(
        cls,
        model: str | Path | None = None,
        device: str = "cpu",
        *,
        precision: Precision = "auto",
        lexicon: str | Path | None = None,
        whisper: str | Path = "base",
    ) -> "Synthesizer":
        """Load the default model, "valle", a model folder or a hub id.

        `lexicon` is a file of pronunciations. `whisper` transcribes prompts for models that need a transcript.
        """
        pronunciations = None if lexicon is None else Lexicon.load(lexicon)
        parts = load_tts(model, pick_device(device))
        accelerate(parts, precision)
        return cls(parts, pronunciations, whisper)

    def voice(self, source: VoiceSource = None, text: str | None = None) -> Voice:
        """The default voice, a built-in one by name, a saved one, an audio file, or `(waveform, sample_rate)`.

        `text` is what the audio says. The default model has no use for it.
        """
        return self._prompts.voice(source, text)

    def speak(self, text: str, voice: VoiceSource = None, **options: Unpack[Options]) -> Tensor:
        """A 1-D waveform at `sample_rate`."""
        check_text(text)
        return torch.cat([*self.stream(text, voice, **options)])

    def speak_timed(
        self, text: str, voice: VoiceSource = None, **options: Unpack[Options]
    ) -> tuple[Tensor, list[Timing]]:
        """The result of `speak`, and when each word is said."""
        check_text(text)
        speech = self.stream(text, voice, **options)
        return torch.cat([*speech]), speech.timings

    def stream(self, text: str | Iterable[str], voice: VoiceSource = None, **options: Unpack[Options]) -> SpeechStream:
        """The result of `speak`, in chunks.

        `text` may also be an iterable of strings that are cut anywhere, as a language model yields them. Each sentence
        is then spoken once it is sure to be whole, and faults in the text are raised when they are reached. All other
        bad input is refused at the call.

        Example:
            for chunk in tts.stream(["It costs $3.", "50. Shall I", " order it?"], "alto"):
                play(chunk)
        """
        is_arriving = isinstance(text, Iterable) and not isinstance(text, str | bytes)
        script = self._script(iter(text) if is_arriving else cast(str, text), voice, **options)
        engine, codec = self._model.engine, self.tokenizer.codec
        leaves_a_core = not engine.large if engine else self._model.device != self.tokenizer.device
        overlap = leaves_a_core and torch.get_num_threads() > 1
        return SpeechStream(codec, script, partial(self._tokens, script), overlap)

    def speak_batch(
        self, texts: Sequence[str], voices: Sequence[VoiceSource], **options: Unpack[Options]
    ) -> list[Tensor]:
        """Speak each text in its voice, several sentences at a time, which is faster than one by one."""
        if len(texts) != len(voices):
            raise VarstokError(f"there are {len(texts)} texts and {len(voices)} voices; give a voice for each text")
        scripts = [self._script(text, voice, **options) for text, voice in zip(texts, voices, strict=True)]
        tokens: list[list[list[int]]] = [[[] for _ in script.pieces] for script in scripts]
        jobs = [(script, *piece) for script, made in zip(scripts, tokens, strict=True) for piece in enumerate(made)]
        jobs.sort(key=lambda job: len(job[0].pieces[job[1]].text))
        rows = self._model.generator.batch_rows if self._model.generator else BATCH_ROWS
        for start in range(0, len(jobs), rows):
            batch = jobs[start : start + rows]
            for step in self._generate([(script, index) for script, index, _ in batch]):
                for (_, _, made), token in zip(batch, step, strict=True):
                    made += [] if token is None else [token]
        pairs = zip(scripts, tokens, strict=True)
        return [torch.cat([*SpeechStream(self.tokenizer.codec, script, made.__getitem__)]) for script, made in pairs]

    def convert(self, speech: SpeechSource, voice: VoiceSource = None) -> Tensor:
        """A recording, as a path or `(waveform, sample_rate)`, with its words, timing and melody in another voice."""
        return torch.cat([*self.convert_chunks(speech, voice)])

    def convert_chunks(self, speech: SpeechSource, voice: VoiceSource = None) -> Iterator[Tensor]:
        """The result of `convert` piece by piece, for audio too long to hold."""
        if not self.tokenizer.codec.voice_size:
            raise VarstokError("this model's tokens hold the voice, so it cannot convert one; use the shipped model")
        return convert_speech(self.tokenizer, speech, self._prompts.vector(voice))

    def _fingerprint(self, voice: Voice) -> str:
        """Names all that decides the sound, but for the text and the options."""
        networks = (self._model, self.tokenizer.codec)
        stepper = self._model.engine or self._model.generator
        precisions = [stepper and stepper.precision, self.tokenizer.codec.precision]
        configs = [network.config for network in networks]
        settings = [precisions, configs, self._lexicon and vars(self._lexicon), voice.text]
        digest = hashlib.sha256(repr(settings).encode())
        # A built-in voice's waveform is decoded, so its last bits may vary with the threads.
        name = next((name for name in self.voice_names if self.voice(name) is voice), None)
        digest.update(name.encode() if name else voice.waveform.numpy().tobytes())
        for network in networks:
            for weights in network.parameters():
                digest.update(weights.detach().flatten()[:4096].float().cpu().numpy().tobytes())
        return digest.hexdigest()

    def _script(
        self,
        text: str | Iterator[str],
        voice: VoiceSource,
        seed: int | None = None,
        speed: float = 1.0,
        **sampling: float | None,
    ) -> Script:
        if seed is not None and not isinstance(seed, Integral):
            raise VarstokError(f"the seed is {seed!r}; give a whole number")
        if not SLOWEST <= speed <= FASTEST:
            raise VarstokError(f"the speed is {speed}; give one from {SLOWEST} to {FASTEST}")
        config = self._model.config
        chosen = config.sampling.replace(**{name: value for name, value in sampling.items() if value is not None})
        reader = TextReader(self._front_end, self._lexicon, config.max_characters, config.reads_punctuation)
        if isinstance(text, Iterator):
            text, pieces, passages = "", [], reader.passages(text)
        else:
            pieces, passages = reader.pieces(text), None
        prompt = self._prompts.prompt(self.voice(voice))
        seed = secrets.randbits(63) if seed is None else int(seed) % 2**64
        frame_seconds = 1 / self.tokenizer.frame_rate / speed
        timeline = Timeline(text, pieces, self._front_end.word_rows, self._lexicon, frame_seconds)
        return Script(pieces, prompt, chosen, seed, speed, timeline, passages)

    def _tokens(self, script: Script, index: int) -> Iterator[int]:
        return (token for (token,) in self._generate([(script, index)]) if token is not None)

    def _generate(self, jobs: list[tuple[Script, int]]) -> Iterator[list[int | None]]:
        """Each job is a script and the number of one of its pieces."""
        requests = [
            Request(self._front_end.encode(script.pieces[index].text, self._lexicon), script.prompt)
            for script, index in jobs
        ]
        decoding = decode(self._model, requests, jobs[0][0].sampling, [(script.seed, index) for script, index in jobs])
        for (script, index), spans in zip(jobs, decoding.spans, strict=False):
            script.timeline.spans[index] = spans.numpy().astype("int32")
        return decoding.steps
