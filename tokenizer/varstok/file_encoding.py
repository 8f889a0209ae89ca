"""Many audio files to tokens, with all cores and the device at work."""

import pickle
from collections.abc import Generator, Iterator, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor

from varstok.audio.reading import read_audio, resample
from varstok.audio.reading_ahead import read_ahead
from varstok.batches import batches, one_ahead
from varstok.errors import VarstokError
from varstok.tokenizer import LONGEST_BATCHED_SECONDS, Tokenizer, choose_clustering
from varstok.tokens import Tokens
from varstok.workers import FEW_ITEMS, map_in_workers, usable_cores


class _TooLong(VarstokError):
    """A long recording is left to the main process, so that only one is in memory at a time."""


def encode_files(
    tokenizer: Tokenizer,
    files: Sequence[Path],
    threshold: float | None = None,
    rate: float | None = None,
    max_span: int | None = None,
    variant: str | None = None,
) -> Generator[Tokens | VarstokError, None, None]:
    """Each file's tokens in order, or why it has none. The settings are those of `Tokenizer.encode`.

    Workers decode for a codec that encodes on an accelerator. Otherwise each worker does all the work on its files.
    """
    codec = tokenizer.codec
    clustering = choose_clustering(codec.config.clustering, threshold, rate, max_span, variant)
    settings: dict[str, Any] = {"threshold": threshold, "rate": rate, "max_span": max_span, "variant": variant}
    workers = usable_cores() if len(files) > FEW_ITEMS else 0

    def alone(file: Path) -> Tokens | VarstokError:
        try:
            return tokenizer.encode(*read_audio(file), **settings)
        except VarstokError as error:
            return error

    def in_batches() -> Iterator[Tokens | VarstokError]:
        clips = read_ahead(partial(_read_short, tokenizer.sample_rate), files, workers)
        for batch in one_ahead(batches(clips, partial(seconds_of, tokenizer.sample_rate), tokenizer.device)):
            waveforms = [each.to(tokenizer.device) for each in batch if isinstance(each, Tensor)]
            tokens = iter(tokenizer._encode_together(waveforms, clustering, rate))
            yield from (next(tokens) if isinstance(each, Tensor) else each for each in batch)

    results: Iterator[Tokens | VarstokError] = map(alone, files)
    if codec.batches_on_device:
        results = in_batches()
    elif workers > 1:
        encode = partial(_encode_short, Tokenizer(deepcopy(codec).cpu()), settings)
        results = map(pickle.loads, map_in_workers(encode, files, workers))
    return (alone(file) if isinstance(each, _TooLong) else each for file, each in zip(files, results, strict=True))


def seconds_of(sample_rate: int, clip: Tensor | VarstokError) -> float:
    return len(clip) / sample_rate if isinstance(clip, Tensor) else 0.0


def _read_short(sample_rate: int, file: Path) -> Tensor:
    waveform, rate = read_audio(file, first_seconds=LONGEST_BATCHED_SECONDS + 1)
    if len(waveform) > LONGEST_BATCHED_SECONDS * rate:
        raise _TooLong
    return resample(waveform, rate, sample_rate)


def _encode_short(tokenizer: Tokenizer, settings: dict, file: Path) -> bytes:
    """Pickled here, since torch would hand each tensor to the main process through a file of its own."""
    try:
        waveform = _read_short(tokenizer.sample_rate, file)
        return pickle.dumps(tokenizer.encode(waveform, tokenizer.sample_rate, **settings))
    except VarstokError as error:
        return pickle.dumps(error)
