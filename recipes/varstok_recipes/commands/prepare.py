from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands import options as tokenizer_options
from varstok.files.overwriting import check_named, check_unnamed
from varstok.files.stamps import is_unchanged
from varstok.imports import needs_extra
from varstok_recipes.commands import options

if TYPE_CHECKING:
    from varstok_recipes.corpora import Corpus

MANIFEST_START = rb'\{"version": 1, "id": '
TRAINING_AND_TEST = ("train-clean-100", "train-clean-360", "train-other-500", "test-clean", "test-other")


@click.group()
def prepare() -> None:
    """Fetch a corpus, or compute what a training stage reads."""


@prepare.command()
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Where LibriTTS is kept.")
@click.option("--subset", "subsets", multiple=True, default=TRAINING_AND_TEST, help="Repeatable.")
def libritts(out: Path, subsets: tuple[str, ...]) -> None:
    """Download the subsets of LibriTTS that are not there yet, and print its root.

    With test-clean comes the paper's test list, UniCATS's set B, as testsetB_utt2prompt in the root.
    """
    from varstok_recipes.corpora import download

    root = download.download_libritts(out, subsets, download.LIBRITTS_URL)
    if (root / "test-clean").is_dir():
        download.download_test_list(root, download.UNICATS_URL)
    click.echo(root)


@prepare.command()
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Where it is kept.")
@click.option(
    "--subset",
    "subsets",
    multiple=True,
    default=["train-clean-100"],
    help="Repeatable. Mini LibriSpeech's are train-clean-5 and dev-clean-2.",
)
def librispeech(out: Path, subsets: tuple[str, ...]) -> None:
    """Download the subsets of LibriSpeech that are not there yet, and print its root."""
    from varstok_recipes.corpora import download

    click.echo(download.download_librispeech(out, subsets, download.OPENSLR_URL))


@prepare.command()
@options.corpora
@click.option("--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The Parquet file.")
@click.option("--threshold", type=float, help="From 0 to 1; higher gives more tokens.  [default: the model's]")
@click.option("--rate", type=float, metavar="HZ", help="Find, for each clip, the threshold that gives this token rate.")
@tokenizer_options.max_span
@tokenizer_options.variant
@tokenizer_options.model
@tokenizer_options.device
@tokenizer_options.force
def parquet(
    corpora: tuple[Path, ...], out: Path, model: str | None, device: str, force: bool, **clustering: Any
) -> None:
    """Write each clip's IDs, speaker embedding, text and speaker as a row of a table. Run it again to resume."""
    with needs_extra("train"):
        from varstok_recipes.preparation.parquet import write_parquet
    from varstok.files import atomic
    from varstok.model_folder import model_files
    from varstok.tokenizer import Tokenizer
    from varstok_recipes.corpora.gathering import find_corpus

    found, listing = find_corpus(corpora, None), out.with_name(f"{out.name}.skipped")
    inputs = [*_files_read(corpora, found, out), *model_files(model)]
    check_named(out, rb"PAR1", inputs, force)
    check_unnamed([listing], inputs, force)
    done = write_parquet(found, out, Tokenizer.load(model, device), clustering)
    listing.unlink(missing_ok=True)
    if lines := [" ".join(f"{item}: {reason}".split()) + "\n" for item, reason in done.skipped]:
        atomic.write_bytes(listing, "".join(lines).encode(errors="backslashreplace"))
        click.echo(f"skipped {len(lines):,}, all listed in {listing}; the first is {lines[0]}", nl=False, err=True)
    click.echo(f"{len(done.utterances):,} clips are tokenized", err=True)
    click.echo(out)


@prepare.command()
@options.corpora
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A .jsonl file, or a folder for one.")
@click.option("--whisper", default="tiny", metavar="MODEL", help="The model that hears the punctuation.")
@click.option("--device", default="auto")
@tokenizer_options.force
def punctuation(corpora: tuple[Path, ...], out: Path, whisper: str, device: str, force: bool) -> None:
    """Punctuate English transcripts that have no punctuation, and print the new manifest. Run it again to resume.

    The words, and texts that are punctuated already, stay as they are.
    """
    from varstok.devices import pick_device
    from varstok_recipes.corpora import write_manifest
    from varstok_recipes.corpora.gathering import find_corpus, make_clips
    from varstok_recipes.corpora.labelling.punctuation import WhisperPunctuator, restore_punctuation

    manifest = out if out.suffix.lower() in (".jsonl", ".json") or out.is_file() else out / "manifest.jsonl"
    found = find_corpus(corpora, None)
    if manifest == out:
        check_named(manifest, MANIFEST_START, _files_read(corpora, found, manifest), force)
    else:
        check_unnamed([manifest], _files_read(corpora, found, manifest), force)
    device = str(pick_device(device))
    corpus = make_clips(found, manifest.with_name(f"{manifest.stem}-excerpts"))
    journal = manifest.with_name(f".{manifest.name}.journal")
    result = restore_punctuation(corpus.utterances, journal, whisper, lambda: WhisperPunctuator(whisper, device))
    write_manifest(manifest, result.utterances)
    first = "".join(f"; {len(result.failed):,} failed, first {item}: {why}" for item, why in result.failed[:1])
    click.echo(f"{result.restored:,} texts have model-labelled punctuation; the others are unchanged{first}", err=True)
    click.echo(manifest)


@prepare.command()
@options.run_options
def corpus(**run: Any) -> None:
    """Check a corpus, list what is skipped, and compute what the tokenizer trains on."""
    with options.running(None):
        click.echo(options.open_run(**run).prepare_corpus())


@prepare.command()
@options.run_options
@options.init
@options.tokenizer
def tokens(**run: Any) -> None:
    """Tokenize a corpus for the Transformer."""
    with options.running(None):
        click.echo(f"{options.open_run(prepares=['tts'], **run).prepare_tokens()} clips are tokenized")


def _files_read(sources: tuple[Path, ...], corpus: "Corpus", out: Path) -> Iterator[Path]:
    """The sources and their clips, with `out` if it may be one of the indexes or transcripts in a source's folder."""
    yield from (*sources, *(each.audio for each in corpus.utterances))
    place, folders = out.resolve(), {source.resolve() for source in sources}
    is_text = place.suffix.lower() in (".csv", ".tsv", ".txt", ".lab", ".list", ".json", ".jsonl", ".gz")
    if is_text and (place.parent in folders or (folders & set(place.parents) and not is_unchanged(place))):
        yield out
