from pathlib import Path

import click

from varstok.commands import options
from varstok.errors import VarstokError

FORMATS = {".png": rb"\x89PNG", ".svg": rb"<.{0,999}svg", ".pdf": rb"%PDF", ".jpg": rb"\xff\xd8", ".jpeg": rb"\xff\xd8"}
"""How a file of each starts."""


@click.command()
@click.argument("source", metavar="AUDIO", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A PNG, SVG, PDF or JPEG file.")
@click.option("--threshold", "thresholds", type=float, multiple=True, help="Repeat for a row at each threshold.")
@click.option("--rate", "rates", type=float, multiple=True, metavar="HZ", help="Repeat for a row at each token rate.")
@options.variant
@click.option("--model", "models", multiple=True, metavar="DIR", help="Repeat to stack models.  [default: shipped]")
@click.option("--start", default=0.0, help="The second at which the figure starts.")
@click.option("--seconds", default=3.0, help="How much it shows: up to 4 with IDs, or 30 without.")
@options.device
@options.force
def plot(
    source: Path,
    out: Path,
    thresholds: tuple[float, ...],
    rates: tuple[float, ...],
    variant: str | None,
    models: tuple[str, ...],
    start: float,
    seconds: float,
    device: str,
    force: bool,
) -> None:
    """Draw token boundaries and IDs over the waveform and the spectrogram."""
    if out.suffix.lower() not in FORMATS:
        raise VarstokError(f"cannot draw {out}; end its name in one of {', '.join(FORMATS)}")

    from varstok.audio.reading import read_audio
    from varstok.files.atomic import atomic_path
    from varstok.files.overwriting import check_named
    from varstok.model_folder import model_files
    from varstok.plot import check_view, plot_tokens
    from varstok.tokenizer import Tokenizer

    inputs = [source, *(file for model in models or [None] for file in model_files(model))]
    check_named(out, FORMATS[out.suffix.lower()], inputs, force)
    waveform, sample_rate = read_audio(source)
    choices = [*((threshold, None) for threshold in thresholds), *((None, rate) for rate in rates)] or [(None, None)]
    check_view(max(len(choices), len(models)), start, seconds, len(waveform) / sample_rate)
    rows = {}
    for model in models or [None]:
        tokenizer = Tokenizer.load(model, device)
        name = model or "VARSTok"
        if tokenizer.max_span == 1:
            rows[f"{name}, fixed rate"] = tokenizer.encode(waveform, sample_rate)
            continue
        for threshold, rate in choices:
            tokens = tokenizer.encode(waveform, sample_rate, threshold=threshold, rate=rate, variant=variant)
            rows[f"{name}, τ = {tokens.threshold:.4g}"] = tokens
    figure = plot_tokens(waveform, sample_rate, rows, start, seconds)
    with atomic_path(out) as scratch:
        figure.savefig(scratch, dpi=120)
    click.echo(f"{out}: from {start:g} s, at most {seconds:g} s of {len(waveform) / sample_rate:.2f} s", err=True)
