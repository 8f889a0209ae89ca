from pathlib import Path

import click

from varstok.commands import folders, options


@click.command()
@click.argument("source", metavar="TOKENS", type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The audio file, or a folder for WAVs.")
@options.model
@options.device
@options.fast
def decode(source: Path, out: Path, model: str | None, device: str, fast: bool) -> None:
    """Turn a token file, or a folder of them, into audio."""
    from varstok.audio.limiter import limited
    from varstok.audio.writing import write_audio
    from varstok.tokenizer import Tokenizer
    from varstok.tokens import Tokens

    jobs = folders.plan(source, out, _find_token_files, ".wav")
    tokenizer = Tokenizer.load(model, device, fast)

    def convert(file: Path, target: Path) -> Tokens:
        tokens = Tokens.load(file)
        # A reconstruction keeps its level, so only what would clip is turned down.
        chunks = limited(tokenizer.decode_chunks(tokens), tokenizer.sample_rate, ceiling_db=-0.1)
        write_audio(target, chunks, tokenizer.sample_rate)
        return tokens

    if source.is_dir():
        folders.convert_folder(jobs, convert)
        click.echo(f"{out}: {len(jobs)} audio files", err=True)
    else:
        click.echo(f"{out}: {convert(source, out).seconds:.2f} s", err=True)


def _find_token_files(folder: Path) -> list[Path]:
    suffixes = (folders.TOKEN_SUFFIX, ".json")
    files = (file for file in folder.rglob("[!.]*") if file.suffix.lower() in suffixes and file.is_file())
    return sorted(files)
