"""Punctuation for transcripts that have none, as LibriSpeech's. It is model-labelled."""

import hashlib
import json
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional
from tqdm import tqdm

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Utterance
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import check_written_in
from varstok_tts.voices.transcription import RATE, WINDOW_SECONDS, Transcriber

# The punctuation that Whisper hears between words that are already known.

PUNCTUATION = ("?", "!", ",", ".", ";", ":", "—")

_PADDING_SECONDS = 1.0
_LEAST_WINDOW_SECONDS = 5
_MARK_LIKELIHOOD = 0.4
# What was said before sets the style: without it, Whisper often writes no punctuation at all.
_BEFORE = " Well, what did he say? Nothing; he left at once."
_ABBREVIATIONS = {"mister": "Mr.", "missus": "Mrs.", "doctor": "Dr.", "saint": "St."}

_Reader = Generator[int, Tensor, list[str]]


class WhisperPunctuator:
    """Whisper is fed each word, and is asked only which punctuation mark follows it, if any.

    It hears a clip's own length rather than 30 s, and reads a batch of clips in step.
    """

    def __init__(self, model: str | Path, device: str = "cpu") -> None:
        self._model = Transcriber(model, device).model
        from whisper.tokenizer import get_tokenizer

        self._tokenizer = get_tokenizer(
            self._model.is_multilingual, num_languages=self._model.num_languages, language="en", task="transcribe"
        )
        kinds = [_mark_in(self._tokenizer.decode([token])) for token in range(self._tokenizer.eot)]
        self._mark_tokens = torch.tensor([token for token, kind in enumerate(kinds) if kind])
        self._kinds = torch.tensor([PUNCTUATION.index(kind) for kind in kinds if kind])

    @torch.no_grad()
    def __call__(self, waveforms: Sequence[Tensor], texts: Sequence[Sequence[str]]) -> list[list[str]]:
        """Clips at 16 kHz, best of like length, and their words, to the mark or "" after each word."""
        audio, readers = self._encode(waveforms), [*map(self._read, texts)]
        for reader in readers:
            next(reader)
        tokenizer, rows = self._tokenizer, [*range(len(texts))]
        marks: dict[int, list[str]] = {}
        opening = [tokenizer.sot_prev, *tokenizer.encode(_BEFORE), *tokenizer.sot_sequence_including_notimestamps]
        tokens = torch.tensor([opening] * len(texts))
        cache, hooks = self._model.install_kv_cache_hooks()
        try:
            while len(marks) < len(texts):
                likelihoods = self._step(tokens.to(audio.device), audio, cache).softmax(-1).cpu()
                tokens = torch.full((len(rows), 1), tokenizer.eot)
                for row, index in enumerate(rows):
                    try:
                        if index not in marks:
                            tokens[row] = readers[index].send(likelihoods[row])
                    except StopIteration as finished:
                        marks[index] = finished.value
                # Dropping rows copies the cache, so it waits until there are many.
                if 2 * len(going := [row for row, index in enumerate(rows) if index not in marks]) <= len(rows):
                    audio, tokens, rows = audio[going], tokens[going], [rows[row] for row in going]
                    cache.update({layer: values[going] for layer, values in cache.items()})
        finally:
            for hook in hooks:
                hook.remove()
        return [marks[index] for index in range(len(texts))]

    def _read(self, words: Sequence[str]) -> _Reader:
        """Takes the likelihoods of the next token, and gives the token that Whisper is to read."""
        marks: list[str] = []
        room = self._model.dims.n_text_ctx - 32
        likelihoods = yield -1
        for number, word in enumerate(words, 1):
            plain = word.lower() if word.isupper() else word
            spellings = (plain, plain[0].upper() + plain[1:], _ABBREVIATIONS.get(plain, plain))
            choices = [self._tokenizer.encode(f" {each}", disallowed_special=()) for each in spellings]
            tokens = max(choices, key=lambda each: float(likelihoods[each[0]]))
            if (room := room - len(tokens) - 1) < 0:
                return marks + [""] * (len(words) - len(marks))
            for token in tokens:
                likelihoods = yield token
            marks.append(mark := self._mark(likelihoods, number == len(words)))
            if mark and number < len(words):
                likelihoods = yield self._tokenizer.encode(" -" if mark == "—" else mark)[0]
        return marks

    def _mark(self, likelihoods: Tensor, is_last: bool) -> str:
        each = torch.zeros(len(PUNCTUATION)).index_add(0, self._kinds, likelihoods[self._mark_tokens])
        against = likelihoods[self._tokenizer.eot] if is_last else 1 - each.sum()
        return PUNCTUATION[int(each.argmax())] if each.sum() > _MARK_LIKELIHOOD * (each.sum() + against) else ""

    def _encode(self, waveforms: Sequence[Tensor]) -> Tensor:
        from whisper import log_mel_spectrogram

        # A clip that is a little too long is played faster.
        window = WINDOW_SECONDS * RATE
        waveforms = [resample(each, max(RATE, -(-len(each) * RATE // window)), RATE) for each in waveforms]
        length = max(*(len(each) + int(_PADDING_SECONDS * RATE) for each in waveforms), _LEAST_WINDOW_SECONDS * RATE)
        padded = (functional.pad(each, (0, min(length, window) - len(each))) for each in waveforms)
        encoder, outputs = self._model.encoder, []
        for waveform in padded:
            mel = log_mel_spectrogram(waveform, self._model.dims.n_mels).to(self._model.device)
            hidden = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(mel[None])))).mT
            hidden = hidden + encoder.positional_embedding[: hidden.shape[1]]
            for block in encoder.blocks:
                hidden = block(hidden)
            outputs.append(encoder.ln_post(hidden))
        return torch.cat(outputs)

    def _step(self, tokens: Tensor, audio: Tensor, cache: dict) -> Tensor:
        """Whisper's decoder, with logits (clips, vocabulary) for the last token alone."""
        decoder = self._model.decoder
        read = cache[key].shape[1] if (key := decoder.blocks[0].attn.key) in cache else 0
        hidden = decoder.token_embedding(tokens) + decoder.positional_embedding[read : read + tokens.shape[1]]
        for block in decoder.blocks:
            hidden = block(hidden, audio, mask=decoder.mask, kv_cache=cache)
        return decoder.ln(hidden[:, -1]) @ decoder.token_embedding.weight.T


def _mark_in(token: str) -> str | None:
    """The mark that a token such as `?"` stands for. A bare hyphen joins words, and is none."""
    token = re.sub(r"""["'”’)]""", "", token)
    if re.fullmatch(r" ?(--+|[—–])| -", token):
        return "—"
    if re.fullmatch(r"\.\.+|…", token):
        return ","
    return token[0] if re.fullmatch(r"[?!,.;:]+", token) else None


# A corpus, punctuated by it.

LONGEST_SECONDS = 40
MOST_WORDS = 150

_GROUP = 192  # clips that are decoded together, and sorted by length into batches
_BATCH = 24
_MARK = re.compile(r"[—–…。，？！]|--| - |[?!,.;:](?!\w)")

Listen = Callable[[Sequence[Tensor], Sequence[Sequence[str]]], list[list[str]]]


@dataclass
class Punctuated:
    utterances: list[Utterance] = field(default_factory=list)
    restored: int = 0
    failed: list[tuple[str, str]] = field(default_factory=list)  # each is kept as it was


def restore_punctuation(
    utterances: Sequence[Utterance], journal: Path, method: str, load: Callable[[], Listen]
) -> Punctuated:
    """`journal` keeps each text as it is made, for a later run whose `method`, clip and words are the same."""
    result, load = Punctuated(), cache(load)
    keys = {each.id: _key(each, method) for each in utterances if each.text and not _MARK.search(each.text)}
    texts = _read_journal(journal)
    pending = [each for each in utterances if each.id in keys and keys[each.id] not in texts]
    try:
        check_written_in((str(each.text) for each in pending), ENGLISH)
    except VarstokError:
        raise VarstokError(
            "only English can be punctuated, and these transcripts are not; use them as they are"
        ) from None
    journal.parent.mkdir(parents=True, exist_ok=True)
    progress = tqdm(total=len(keys), initial=len(keys) - len(pending), desc="punctuating", unit="clip", delay=1)
    with journal.open("a", encoding="utf-8") as file, progress:
        for batch in _batches(pending, result.failed):
            words = [str(utterance.text).split() for utterance, _ in batch]
            heard = load()([waveform for _, waveform in batch], words)
            made = {
                keys[utterance.id]: " ".join(word + mark.replace("—", " —") for word, mark in zip(*pair, strict=True))
                for (utterance, _), *pair in zip(batch, words, heard, strict=True)
            }
            # On a line of its own, whatever a killed run left before it.
            print(f"\n{json.dumps(made)}", end="", file=file, flush=True)
            texts |= made
            progress.update(len(batch))
    for each in utterances:
        text = texts.get(keys.get(each.id, ""))
        result.utterances.append(replace(each, text=text or each.text))
        result.restored += text is not None
    return result


def _batches(pending: Sequence[Utterance], failed: list[tuple[str, str]]) -> Iterator[list[tuple[Utterance, Tensor]]]:
    for start in range(0, len(pending), _GROUP):
        clips = []
        for utterance in pending[start : start + _GROUP]:
            try:
                waveform, rate = read_audio(utterance.audio, first_seconds=LONGEST_SECONDS + 1)
                if len(waveform) > LONGEST_SECONDS * rate or len(str(utterance.text).split()) > MOST_WORDS:
                    raise VarstokError(f"it is over the limit of {LONGEST_SECONDS} s or {MOST_WORDS} words")
                clips.append((utterance, resample(waveform, rate, RATE)))
            except VarstokError as error:
                failed.append((str(utterance.audio), str(error)))
        clips.sort(key=lambda clip: len(clip[1]))
        yield from (clips[first : first + _BATCH] for first in range(0, len(clips), _BATCH))


def _key(utterance: Utterance, method: str) -> str:
    facts = [method, utterance.audio.name, utterance.audio.stat().st_size, utterance.text]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]


def _read_journal(journal: Path) -> dict[str, str]:
    texts: dict[str, str] = {}
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, TypeError):  # a line that was cut off
            texts |= json.loads(line)
    return texts
