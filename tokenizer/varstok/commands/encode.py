from contextlib import closing
from pathlib import Path

import click

from varstok.commands import folders, options


@click.command()
@click.argument("source", metavar="AUDIO", type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The token file, or a folder for them.")
@click.option("--threshold", type=float, help="From 0 to 1; higher gives more tokens.  [default: the model's]")
@click.option("--rate", type=float, metavar="HZ", help="Find, for each file, the threshold that gives this token rate.")
@options.max_span
@click.option("--json", "as_json", is_flag=True, help="Write JSON, as a name ending in .json also does.")
@options.model
@options.device
@options.fast
def encode(
    source: Path,
    out: Path,
    threshold: float | None,
    rate: float | None,
    max_span: int | None,
    as_json: bool,
    model: str | None,
    device: str,
    fast: bool,
) -> None:
    """Turn an audio file, or a folder of them, into tokens."""
    from varstok.audio.finding import find_audio
    from varstok.errors import VarstokError
    from varstok.file_encoding import encode_files
    from varstok.tokenizer import Tokenizer
    from varstok.tokens import Tokens

    jobs = folders.plan(source, out, find_audio, ".json" if as_json else folders.TOKEN_SUFFIX)
    tokenizer = Tokenizer.load(model, device, fast)
    results = encode_files(tokenizer, list(jobs.values()), threshold, rate, max_span)

    def convert(audio: Path, target: Path) -> Tokens:
        if isinstance(tokens := next(results), VarstokError):
            raise tokens
        tokens.save(target, as_json)
        return tokens

    if source.is_dir():
        with closing(results):
            folders.convert_folder(jobs, convert)
        click.echo(f"{out}: {len(jobs)} token files", err=True)
    else:
        tokens = convert(source, out)
        summary = f"{len(tokens)} tokens for {tokens.seconds:.2f} s, {tokens.rate:.2f} Hz, {tokens.bitrate:.0f} bit/s"
        click.echo(f"{out}: {summary}, threshold {tokens.threshold:.4f}", err=True)
