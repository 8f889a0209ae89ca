"""Text and a voice to speech."""

import hashlib
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TypedDict, Unpack

import torch
from torch import Tensor

from varstok.devices import pick_device
from varstok.errors import VarstokError
from varstok.model_folder import checksum
from varstok.tokenizer import Tokenizer
from varstok_tts.conversion import SpeechSource, convert_speech
from varstok_tts.generation.acceleration import Precision, accelerate
from varstok_tts.generation.loop import TokenGenerator, decode
from varstok_tts.generation.rendering import render
from varstok_tts.generation.static_generator import StaticGenerator
from varstok_tts.generation.stream import PAUSE_SECONDS, Script, SpeechStream
from varstok_tts.generation.timing import Timeline, Timing
from varstok_tts.models.base import Request
from varstok_tts.models.export import Ids, as_llama, speech_tokens
from varstok_tts.models.folder import TtsParts, load_tts
from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.normalizer import check_text
from varstok_tts.text.reader import TextReader
from varstok_tts.text.streaming import Passage
from varstok_tts.voices.cast import Cast
from varstok_tts.voices.prompt_cache import PromptCache, VoicePrompt, VoiceSource
from varstok_tts.voices.voice import Voice

SLOWEST, FASTEST = 0.25, 4.0


class Options(TypedDict, total=False):
    """The options of speaking.

    With no `seed`, each call differs. Sampling settings that are absent or None are the model's own.
    """

    seed: int | None
    speed: float
    cast: Mapping[str, VoiceSource] | None
    temperature: float | None
    top_k: int | None
    top_p: float | None


class Synthesizer:
    """A TTS model that speaks text in the voice of a short recording. Several threads may share one.

    Attributes:
        sample_rate: The rate of the audio that it makes.
        language: The espeak code of the language that it speaks, such as "en-us" or "nl".
        tokenizer: The `Tokenizer` that it speaks through.
        voice_names: The built-in voices, from low to high.
        default_voice: The one of them that speaks when no voice is given.

    Example:
        >>> tts = Synthesizer.load()
        >>> waveform = tts.speak("Good morning.", "prompt.wav", seed=0)
    """

    def __init__(
        self,
        parts: TtsParts,
        lexicon: Lexicon | None = None,
        whisper: str | Path = "base",
        generator: TokenGenerator | None = None,
    ) -> None:
        self._generator = generator or StaticGenerator(parts.model)
        self.tokenizer = Tokenizer(parts.codec)
        self.sample_rate = self.tokenizer.sample_rate
        self.language = parts.model.config.language
        self.voice_names = tuple(parts.voices)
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
        lexicon: LexiconSource = None,
        whisper: str | Path = "base",
    ) -> "Synthesizer":
        """Load a model, ready to speak.

        Args:
            model: "small", which is the default, "valle", a model folder or a Hugging Face hub id.
            device: "cpu", "cuda", "cuda:1", "mps" or "auto".
            precision: "float32", "bfloat16", "float16" or "int8". "auto" is int8 on a CPU, and bfloat16 on a GPU that
                has it.
            lexicon: A file of pronunciations, or a dictionary of them.
            whisper: The Whisper model that transcribes a prompt, where the model needs a transcript and has none.

        Returns:
            The synthesizer.

        Example:
            >>> Synthesizer.load("small", precision="float32").sample_rate
            24000
        """
        parts = load_tts(model, pick_device(device))
        pronunciations = Lexicon.of(lexicon, parts.front_end.language)
        return cls(parts, pronunciations, whisper, accelerate(parts, precision))

    def voice(self, source: VoiceSource = None, text: str | None = None) -> Voice:
        """Prepare a voice once, so that later calls need not read and encode its recording again.

        Args:
            source: A built-in voice's name, a saved voice, a `Voice`, an audio file or `(waveform, sample_rate)`, a
                list of the last two, or a folder of recordings. Without it, the voice is the default one.
            text: What the audio says. The default model has no use for it.

        Returns:
            The voice, which any model can use.

        Example:
            >>> voice = tts.voice("prompt.wav")
            >>> waveforms = [tts.speak(text, voice) for text in ("Yes.", "No.")]
        """
        return self._prompts.voice(source, text)

    def speak(self, text: str, voice: VoiceSource = None, **options: Unpack[Options]) -> Tensor:
        """Speak a text.

        Args:
            text: What to say, as it is written. Numbers, abbreviations and Markdown are read as a person reads them.
            voice: Anything that `Synthesizer.voice` takes.
            options: `seed`, without which each call differs; `speed`, from 0.25 to 4; `cast`, a voice for each name
                that labels paragraphs of the text; and `temperature`, `top_k` and `top_p`, which are the model's own
                if they are absent or None.

        Returns:
            A 1-D float32 waveform at `sample_rate`, on the CPU.

        Example:
            >>> tts.speak("It costs $5.", "alto", seed=0, speed=1.1).ndim
            1
        """
        check_text(text)
        return torch.cat([*self.stream(text, voice, **options)])

    def speak_timed(
        self, text: str, voice: VoiceSource = None, **options: Unpack[Options]
    ) -> tuple[Tensor, list[Timing]]:
        """Speak a text, and tell when each word is said.

        Args:
            text, voice, options: As for `speak`.

        Returns:
            The waveform, and a `Timing` for each word. A model with no duration predictor gives one for each sentence.

        Example:
            >>> waveform, timings = tts.speak_timed("It costs $5.")
            >>> [timing.text for timing in timings]
            ['It', 'costs', '$5.']
        """
        check_text(text)
        speech = self.stream(text, voice, **options)
        return torch.cat([*speech]), speech.timings

    def stream(self, text: str | Iterable[str], voice: VoiceSource = None, **options: Unpack[Options]) -> SpeechStream:
        """Speak a text in chunks, the first of which comes long before the rest is made.

        Args:
            text: A string, or an iterable of strings that are cut anywhere, as a language model yields them. Each
                sentence is then spoken once it is sure to be whole, and faults in the text are raised when they are
                reached. All other bad input is refused at the call.
            voice, options: As for `speak`.

        Returns:
            An iterator of waveforms, which join to the result of `speak`. It also has `token_count`, `progress`,
            `timings` and `close()`.

        Example:
            >>> speech = tts.stream(["It costs $3.", "50. Shall I", " order it?"], "alto")
            >>> seconds = sum(len(chunk) for chunk in speech) / tts.sample_rate
            >>> speech.timings[2].text
            '$3.50.'
        """
        script = self._script(text, voice, **options)
        overlap = self._generator.leaves_a_core and self.tokenizer.device.type == "cpu" and torch.get_num_threads() > 1
        return SpeechStream(self.tokenizer.codec, script, partial(self._tokens, script), overlap)

    def speak_batch(
        self, texts: Sequence[str], voices: Sequence[VoiceSource], **options: Unpack[Options]
    ) -> list[Tensor]:
        """Speak many texts, several sentences at a time, which is faster than one by one.

        Args:
            texts: What to say.
            voices: A voice for each text, as `Synthesizer.voice` takes it.
            options: As for `speak`. They hold for every text.

        Returns:
            A waveform for each text, in order.

        Example:
            >>> yes, no = tts.speak_batch(["Yes.", "No."], ["alto", "bass"], seed=0)
        """
        if len(texts) != len(voices):
            raise VarstokError(f"there are {len(texts)} texts and {len(voices)} voices; give a voice for each text")
        for text in texts:
            check_text(text)
        options["cast"] = cast = self._cast(options.get("cast"))
        scripts = [self._script(text, voice, **options) for text, voice in zip(texts, voices, strict=True)]
        cast.check_heard(piece.speaker for script in scripts for piece in script.pieces)
        tokens: list[list[list[int]]] = [[[] for _ in script.pieces] for script in scripts]
        jobs = [(script, *piece) for script, made in zip(scripts, tokens, strict=True) for piece in enumerate(made)]
        jobs.sort(key=lambda job: len(job[0].pieces[job[1]].text))
        rows = self._generator.batch_rows
        for start in range(0, len(jobs), rows):
            batch = jobs[start : start + rows]
            for step in self._generate([(script, index) for script, index, _ in batch]):
                for (_, _, made), token in zip(batch, step, strict=True):
                    made += [] if token is None else [token]
        pairs = zip(scripts, tokens, strict=True)
        return [torch.cat([*SpeechStream(self.tokenizer.codec, script, made.__getitem__)]) for script, made in pairs]

    def input_ids(self, text: str, voice: VoiceSource = None) -> list[list[int]]:
        """What to give another engine that runs this model's export, for it to speak a text.

        Args:
            text, voice: As for `speak`.

        Returns:
            A prefix of IDs for each sentence, or each part of a long one. A model with a duration predictor, which
            cannot be exported, raises `VarstokError`.

        Example:
            >>> len(Synthesizer.load("valle").input_ids("Good morning. Come in.", "alto"))
            2
        """
        model = as_llama(self._model)
        check_text(text)
        script = self._script(text, voice)
        return [model.sequence(self._request(script, index)).tolist() for index in range(len(script.pieces))]

    def waveform(self, ids: Ids | Sequence[Ids], voice: VoiceSource = None) -> Tensor:
        """Turn what another engine made from `input_ids` into speech.

        Args:
            ids: What it made for one prefix, or a sequence of such rows, which are joined with pauses. A row may still
                start with its prefix, and is read up to its EOS.
            voice: The one that `input_ids` was given.

        Returns:
            A waveform at `sample_rate`.

        Example:
            >>> valle = Synthesizer.load("valle")
            >>> (prefix,) = valle.input_ids("Oh.", "alto")
            >>> waveform = valle.waveform([*prefix, 12300, 8200, 4100], "alto")
        """
        prompt, codec = self._prompts.prompt(voice), self.tokenizer.codec
        pause, chunks = torch.zeros(round(PAUSE_SECONDS["sentence"] * self.sample_rate)), []
        for row in speech_tokens(self._model, ids, prompt):
            chunks += [pause, *render(codec, row, prompt.speaker_embedding, 1.0)]
        return torch.cat(chunks[1:])

    def convert(self, speech: SpeechSource, voice: VoiceSource = None) -> Tensor:
        """Say a recording again in another voice, with its own words, timing and melody.

        Args:
            speech: An audio file, or `(waveform, sample_rate)`.
            voice: Anything that `Synthesizer.voice` takes.

        Returns:
            A waveform at `sample_rate`. A model whose tokenizer has no speaker embedding raises `VarstokError`.

        Example:
            >>> waveform = tts.convert("speech.wav", "bass")
        """
        return torch.cat([*self.convert_chunks(speech, voice)])

    def convert_chunks(self, speech: SpeechSource, voice: VoiceSource = None) -> Iterator[Tensor]:
        """Convert a recording that is too long to hold.

        Args:
            speech, voice: As for `convert`.

        Returns:
            An iterator of waveforms, which join to the result of `convert`.

        Example:
            >>> samples = sum(len(chunk) for chunk in tts.convert_chunks("speech.wav", "bass"))
        """
        if not self.tokenizer.codec.voice_size:
            raise VarstokError("this model's tokens hold the voice, so it cannot convert one; use the shipped model")
        return convert_speech(self.tokenizer, speech, self._prompts.speaker_embedding(voice))

    def _voice(self, source: VoiceSource, text: str | None = None) -> Voice | str:
        return self._prompts.voice_or_name(source, text)

    def _fingerprint(self, source: VoiceSource) -> str:
        """A hash of all that decides the sound, apart from the text and the options."""
        networks = (self._model, self.tokenizer.codec)
        precisions = [self._generator.precision, self.tokenizer.codec.precision]
        configs = [network.config for network in networks]
        voice = self._voice(source)
        # A built-in voice goes by its name, since its decoded waveform's last bits may vary with the threads.
        speaker = voice if isinstance(voice, str) else [voice.text, checksum(voice._samples())]
        digest = hashlib.sha256(repr([precisions, configs, self._lexicon and vars(self._lexicon), speaker]).encode())
        for network in networks:
            for weights in network.parameters():
                digest.update(weights.detach().flatten()[:4096].float().cpu().numpy().tobytes())
        return digest.hexdigest()

    def _cast(self, sources: Mapping[str, VoiceSource] | None) -> Cast:
        return sources if isinstance(sources, Cast) else Cast({} if sources is None else sources, self.voice)

    def _script(
        self,
        text: str | Iterable[str],
        voice: VoiceSource,
        seed: int | None = None,
        speed: float = 1.0,
        cast: Mapping[str, VoiceSource] | None = None,
        **sampling: float | None,
    ) -> Script:
        if seed is not None and not isinstance(seed, Integral):
            raise VarstokError(f"the seed is {seed!r}; give a whole number")
        if not SLOWEST <= speed <= FASTEST:
            raise VarstokError(f"the speed is {speed}; give one from {SLOWEST} to {FASTEST}")
        config = self._model.config
        chosen = config.sampling.replace(**{name: value for name, value in sampling.items() if value is not None})
        voices = self._cast(cast)
        check_heard = (lambda _: None) if voices is cast else voices.check_heard
        reader = TextReader(self._front_end, self._lexicon, config.max_characters, config.reads_punctuation, (*voices,))
        if isinstance(text, str | bytes) or not isinstance(text, Iterable):
            pieces, passages = reader.pieces(text), None
            check_heard(piece.speaker for piece in pieces)
        else:
            text, pieces, passages = "", [], _then_checked(reader.passages(iter(text)), check_heard)
        prompts: dict[str | None, VoicePrompt] = {name: self._prompts.prompt(each) for name, each in voices.items()}
        if voice is not None or passages or not all(piece.speaker for piece in pieces):
            prompts[None] = self._prompts.prompt(voice)
        seed = secrets.randbits(63) if seed is None else int(seed) % 2**64
        frame_seconds = 1 / self.tokenizer.frame_rate / speed
        timeline = Timeline(text, pieces, self._front_end, self._lexicon, frame_seconds)
        return Script(pieces, prompts, chosen, seed, speed, timeline, passages)

    def _tokens(self, script: Script, index: int) -> Iterator[int]:
        return (token for (token,) in self._generate([(script, index)]) if token is not None)

    def _request(self, script: Script, index: int) -> Request:
        return Request(self._front_end.encode(script.pieces[index].text, self._lexicon), script.prompt(index))

    def _generate(self, jobs: list[tuple[Script, int]]) -> Iterator[list[int | None]]:
        """Each job is a script and the number of one of its pieces."""
        requests = [self._request(script, index) for script, index in jobs]
        seeds = [script.seed_of(index) for script, index in jobs]
        decoding = decode(self._model, requests, jobs[0][0].sampling, seeds, self._generator)
        for (script, index), spans in zip(jobs, decoding.spans, strict=False):
            script.timeline.spans[index] = spans.numpy().astype("int32")
        return decoding.steps


def _then_checked(passages: Iterable[Passage], check: Callable[[set[str | None]], None]) -> Iterator[Passage]:
    """The same passages. Who speaks in them is known only after the last."""
    speakers: set[str | None] = set()
    for passage in passages:
        speakers.update(piece.speaker for piece in passage.pieces)
        yield passage
    check(speakers)
