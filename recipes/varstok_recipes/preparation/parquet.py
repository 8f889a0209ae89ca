"""A corpus's tokens as one Parquet file, with a row for each clip."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow
import torch
from filelock import FileLock, Timeout
from pyarrow import parquet

from varstok.errors import VarstokError
from varstok.file_encoding import encode_files
from varstok.files.atomic import atomic_path
from varstok.tokenizer import Tokenizer, choose_clustering
from varstok.tokens import Tokens
from varstok_eval.reports.journal import weights_fingerprint
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.corpora.gathering import make_clips
from varstok_recipes.preparation.cache import Caches, Record, Result, cached_streams, fingerprint, having
from varstok_recipes.preparation.index import without_text
from varstok_recipes.preparation.shards import close_shards

SCHEMA = pyarrow.schema(
    {
        "id": pyarrow.string(),
        "speaker": pyarrow.string(),
        "text": pyarrow.string(),
        # From here on, the columns are the fields of `Tokens`.
        "ids": pyarrow.list_(pyarrow.int32()),
        "voice": pyarrow.list_(pyarrow.float32()),
        "samples": pyarrow.int64(),
        "threshold": pyarrow.float64(),
        "codebook_size": pyarrow.int32(),
        "max_span": pyarrow.int32(),
        "sample_rate": pyarrow.int32(),
        "hop": pyarrow.int32(),
        "model": pyarrow.string(),
    },
    metadata={"format": "varstok-tokens", "version": "1"},
)
ROWS_IN_A_GROUP = 4096
CLAIMED_CLIPS = (256, 16_384)
"""The least and the most clips taken on at once. Each turn starts workers, and each claimed shard holds a file open."""


def write_parquet(corpus: Corpus, out: Path, tokenizer: Tokenizer, options: dict[str, Any]) -> Corpus:
    """Tokenize `corpus` into `out` with the `options` of `encode`, and return what was written and what was skipped.

    Until the file is whole, finished clips are kept in a hidden folder beside it, from which another call goes on.
    """
    clustering = choose_clustering(tokenizer.codec.config.clustering, **options)
    work = out.with_name(f".{out.name}.work")
    try:
        work.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VarstokError(f"cannot write {out}: {error.strerror}; choose another place") from error
    try:
        lock = FileLock(work / "lock").acquire(timeout=0)
    except Timeout as error:
        raise VarstokError(f"another command is writing {out}; wait for it, or give another --out") from error
    with lock:
        corpus = make_clips(corpus, work / "excerpts")
        claimed = min(max(len(corpus.utterances) // 8, CLAIMED_CLIPS[0]), CLAIMED_CLIPS[1])
        stream = partial(_encode, tokenizer, options, claimed)
        method = fingerprint(
            "parquet 1", weights_fingerprint(tokenizer.codec), clustering.model_dump(), options["rate"]
        )
        tokens = cached_streams(Caches(work), "tokens", method, without_text(corpus.utterances), [stream])
        done = Corpus(list(having(corpus.utterances, tokens)), corpus.skipped + tokens.skipped)
        if done.utterances:
            _write(out, done.utterances, tokens.records, tokenizer, clustering.max_span)
        close_shards()
    shutil.rmtree(work, ignore_errors=True)
    if not done.utterances:
        first = "".join(f" ({item}: {reason})" for item, reason in done.skipped[:1])
        raise VarstokError(f"no clip could be tokenized{first}")
    return done


def _encode(
    tokenizer: Tokenizer, settings: dict[str, Any], claimed: int, utterances: Iterator[Utterance]
) -> Iterator[Result]:
    while files := [each.audio for each in islice(utterances, claimed)]:
        for result in encode_files(tokenizer, files, **settings):
            yield _record(result) if isinstance(result, Tokens) else result


def _record(tokens: Tokens) -> Record:
    return {
        "ids": tokens.ids.int(),
        "voice": tokens.voice,
        "samples": torch.tensor(tokens.samples),
        "threshold": torch.tensor(tokens.threshold, dtype=torch.float64),
    }


def _write(
    out: Path, utterances: Sequence[Utterance], records: Mapping[str, Record], tokenizer: Tokenizer, max_span: int
) -> None:
    shared = {"codebook_size": tokenizer.codebook_size, "max_span": max_span, "sample_rate": tokenizer.sample_rate}
    constants = shared | {"hop": tokenizer.codec.hop, "model": tokenizer.identity}

    def row(utterance: Utterance) -> dict[str, object]:
        # A name that comes from a path need not be valid Unicode.
        names = {key: getattr(utterance, key).encode(errors="backslashreplace").decode() for key in ("id", "speaker")}
        values = {name: value.numpy() if value.ndim else value.item() for name, value in records[utterance.id].items()}
        return {**names, "text": utterance.text, **values, **constants}

    with atomic_path(out) as scratch, parquet.ParquetWriter(scratch, SCHEMA, compression="zstd") as writer:
        for start in range(0, len(utterances), ROWS_IN_A_GROUP):
            rows = list(map(row, utterances[start : start + ROWS_IN_A_GROUP]))
            writer.write_table(pyarrow.Table.from_pylist(rows, SCHEMA))
