"""`varstok encode` and `varstok decode`, for one file or every file in a folder."""

import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import click

from varstok.commands import options
from varstok.errors import VarstokError
from varstok.files.overwriting import check_named, check_unnamed

TOKEN_SUFFIX = ".vtok"


def plan(source: Path, out: Path, find: Callable[[Path], list[Path]], suffix: str) -> dict[Path, Path]:
    """Each output and its input. The outputs of a folder keep its layout."""
    if not source.is_dir():
        return {out: source}
    if out.exists() and not out.is_dir():
        raise VarstokError(f"{out} is a file; give a folder as --out, as the input is one")
    jobs: dict[Path, Path] = {}
    for file in find(source):
        target = (out / file.relative_to(source)).with_suffix(suffix)
        if jobs.setdefault(target, file) != file:
            raise VarstokError(f"{jobs[target]} and {file} would both become {target}; rename one")
    if not jobs:
        raise VarstokError(f"{source} holds no files that this command reads; check the folder")
    return jobs


def convert_folder(jobs: dict[Path, Path], convert: Callable[[Path, Path], object]) -> None:
    """A file that cannot be converted is named and skipped, and fails the command at the end."""
    from tqdm import tqdm

    skipped = 0
    for target, source in tqdm(jobs.items(), unit="file", disable=len(jobs) < 2, mininterval=1):
        try:
            convert(source, target)
        except VarstokError as error:
            skipped += 1
            tqdm.write(f"skipped {source}: {error}", file=sys.stderr)
    if skipped:
        raise VarstokError(f"{skipped} of {len(jobs)} files were skipped, and the rest written; see the lines above")


@click.command()
@click.argument("source", metavar="AUDIO", type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The token file, or a folder for them.")
@click.option("--threshold", type=float, help="From 0 to 1; higher gives more tokens.  [default: the model's]")
@click.option("--rate", type=float, metavar="HZ", help="Find, for each file, the threshold that gives this token rate.")
@options.max_span
@options.variant
@click.option("--json", "as_json", is_flag=True, help="Write JSON, as a name ending in .json also does.")
@options.model
@options.device
@options.fast
@options.force
def encode(
    source: Path,
    out: Path,
    threshold: float | None,
    rate: float | None,
    max_span: int | None,
    variant: str | None,
    as_json: bool,
    model: str | None,
    device: str,
    fast: bool,
    force: bool,
) -> None:
    """Turn an audio file, or a folder of them, into tokens."""
    from varstok.audio.finding import find_audio
    from varstok.file_encoding import encode_files
    from varstok.files import token_file
    from varstok.model_folder import model_files
    from varstok.tokenizer import Tokenizer
    from varstok.tokens import Tokens

    jobs = plan(source, out, find_audio, ".json" if as_json else TOKEN_SUFFIX)
    inputs = [*jobs.values(), *model_files(model)]
    if source.is_dir():
        check_unnamed([each for each in jobs if not token_file.is_intact(each)], inputs, force)
    else:
        check_named(out, token_file.KIND, inputs, force)
    tokenizer = Tokenizer.load(model, device, fast)
    results = encode_files(tokenizer, list(jobs.values()), threshold, rate, max_span, variant)

    def convert(audio: Path, target: Path) -> Tokens:
        if isinstance(tokens := next(results), VarstokError):
            raise tokens
        tokens.save(target, as_json, force=True)  # checked above
        return tokens

    if source.is_dir():
        with closing(results):
            convert_folder(jobs, convert)
        click.echo(f"{out}: {len(jobs)} token files", err=True)
    else:
        tokens = convert(source, out)
        summary = f"{len(tokens)} tokens for {tokens.seconds:.2f} s, {tokens.rate:.2f} Hz, {tokens.bitrate:.0f} bit/s"
        click.echo(f"{out}: {summary}, threshold {tokens.threshold:.4f}", err=True)


@click.command()
@click.argument("source", metavar="TOKENS", type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The audio file, or a folder for WAVs.")
@options.model
@options.device
@options.fast
@options.force
def decode(source: Path, out: Path, model: str | None, device: str, fast: bool, force: bool) -> None:
    """Turn a token file, or a folder of them, into audio."""
    from varstok.audio.limiter import limited
    from varstok.audio.writing import format_of, write_audio
    from varstok.model_folder import model_files
    from varstok.tokenizer import Tokenizer
    from varstok.tokens import Tokens

    jobs = plan(source, out, _find_token_files, ".wav")
    inputs = [*jobs.values(), *model_files(model)]
    if source.is_dir():
        check_unnamed(jobs, inputs, force)
    else:
        format_of(out)
        check_named(out, None, inputs, force)
    tokenizer = Tokenizer.load(model, device, fast)

    def convert(file: Path, target: Path) -> Tokens:
        tokens = Tokens.load(file)
        # A reconstruction keeps its level, so only what would clip is turned down.
        chunks = limited(tokenizer.decode_chunks(tokens), tokenizer.sample_rate, ceiling_db=-0.1)
        write_audio(target, chunks, tokenizer.sample_rate)
        return tokens

    if source.is_dir():
        convert_folder(jobs, convert)
        click.echo(f"{out}: {len(jobs)} audio files", err=True)
    else:
        click.echo(f"{out}: {convert(source, out).seconds:.2f} s", err=True)


def _find_token_files(folder: Path) -> list[Path]:
    suffixes = (TOKEN_SUFFIX, ".json")
    files = (file for file in folder.rglob("[!.]*") if file.suffix.lower() in suffixes and file.is_file())
    return sorted(files)
