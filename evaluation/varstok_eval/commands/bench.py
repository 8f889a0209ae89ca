import json
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import click

from varstok.commands import options
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok.imports import how_to_install, needs_extra
from varstok_tts.commands.options import precision as precision_option

VERSION = 4
KIND = rb'\s*\{\s*"version": \d+,\s*"part":'


@click.command()
@click.option("--preset", default="small", type=click.Choice(["small", "paper"]), help="paper uses random weights.")
@click.option(
    "--part", default="speech", type=click.Choice(["speech", "tokenizer", "server", "training"]), help="What to time."
)
@options.model
@options.device
@precision_option
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Also write the report here.")
@options.force
def bench(
    preset: str, part: str, model: str | None, device: str, precision: Any, out: Path | None, force: bool
) -> None:
    """Measure speed on this machine, and print the report as JSON."""
    if preset == "paper" and model:
        raise click.UsageError("--preset paper times random weights; leave it out to time --model")
    if part == "tokenizer" and precision != "auto":
        raise click.UsageError("--part tokenizer chooses its own precisions; leave out --precision")
    if part == "server" and (preset, precision) != ("small", "auto"):
        raise click.UsageError("--part server times `varstok serve` as it is; leave out --preset and --precision")
    if part == "training" and (model or precision != "auto"):
        raise click.UsageError("--part training times the paper's recipe as it is; leave out --model and --precision")
    if out:
        check_named(out, KIND, force=force)
    from varstok.devices import pick_device
    from varstok_eval.benchmark.machine import describe_machine
    from varstok_eval.benchmark.paper_size import benchmark_paper_size
    from varstok_eval.benchmark.speech import benchmark_speech
    from varstok_eval.benchmark.tokenizer import PAPER, benchmark_tokenizer
    from varstok_eval.benchmark.workloads import benchmark_server, benchmark_workloads, loading_options
    from varstok_tts.config import TtsConfig

    if preset == "paper":
        click.echo("The weights are random: this measures speed alone.", err=True)
    on_cpu = pick_device(device).type == "cpu"
    if part == "training":
        with needs_extra("train"):  # an entry point, since the recipes import this package
            benchmark_training = entry_points(group="varstok.benchmarks")["training"].load()
        metrics = benchmark_training(pick_device(device))
    elif part == "server":
        metrics = benchmark_server(loading_options(model, device))
    elif part == "tokenizer":
        metrics = benchmark_tokenizer(PAPER if preset == "paper" else model, device=device)
    elif preset == "paper":
        metrics = benchmark_paper_size(PAPER, TtsConfig(), precision, pick_device(device), tell=_tell)
    else:
        metrics = benchmark_speech(model, precision, pick_device(device))
        _tell(f"varstok: RTF {metrics['rtf']:.3f}; now whole jobs, which take a minute or two")
        jobs = benchmark_workloads(model, device, precision)
        ours, piper = (jobs["sentence"].get(way, {}).get("seconds") for way in ("command", "piper_command"))
        metrics |= {"command_seconds": ours, "piper_command_seconds": piper, "workloads": jobs}
    peers = metrics.get("tokens_per_second", {}) | ({"Piper": metrics.get("piper_rtf", 0)} if on_cpu else {})
    for engine in (name for name, speed in peers.items() if speed is None):
        click.echo(f"{engine} was not timed; {how_to_install('bench')}", err=True)
    machine = describe_machine(pick_device(device))
    report = {"version": VERSION, "part": part, "model": model or preset, **metrics, "machine": machine}
    text = json.dumps(report, indent=2) + "\n"
    click.echo(text, nl=False)
    if out:
        atomic.write_text(out, text)


def _tell(line: str) -> None:
    click.echo(line, err=True)
