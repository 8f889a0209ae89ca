"""The punctuation that Whisper hears between words that are already known."""

import re
from collections.abc import Generator, Sequence
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from varstok.audio.reading import resample
from varstok_tts.voices.transcription import RATE, WINDOW_SECONDS, Transcriber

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
