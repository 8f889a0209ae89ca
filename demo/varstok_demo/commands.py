"""`varstok demo`, `varstok listen` and `varstok serve`."""

import os
import re
import sys
import threading
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from varstok.commands import options
from varstok.files.overwriting import check_named
from varstok.imports import needs_extra

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
FILE = click.Path(dir_okay=False, path_type=Path)
PORT = click.IntRange(0, 65535)
KEY_VARIABLE = "VARSTOK_API_KEY"


def host_name(written: str) -> str:
    """A name as a browser sends it."""
    name = written.encode("idna").decode().lower().removesuffix(".")
    if not re.fullmatch(r"[\w.-]+", name):
        raise ValueError(f"{written!r} is not a host's name; give one like tts.example.org, with no scheme or port")
    return name


def address_options(default_port: int) -> Callable[[Callable], Callable]:
    host = click.option("--host", default="127.0.0.1", help="The address to bind; 0.0.0.0 admits other machines.")
    port = click.option("--port", type=PORT, default=default_port, help="0 takes a free port.")
    names = click.option(
        "--allow-host", type=host_name, multiple=True, metavar="NAME", help="A proxy's name to answer to. Repeatable."
    )
    return lambda command: host(port(names(command)))


@click.command()
@options.model
@options.device
@address_options(7860)
@click.option("--open/--no-open", "open_browser", default=True, help="Open a browser, when run from a terminal.")
def demo(model: str | None, device: str, host: str, port: int, allow_host: tuple[str, ...], open_browser: bool) -> None:
    """Open a page to speak in any voice and to look at tokens."""
    with needs_extra("demo"):
        from varstok_demo import hosting

    with hosting.bind(host, port) as listener, TemporaryDirectory(prefix="varstok-demo-") as scratch:
        # People's recordings leave the disk when the demo stops.
        os.environ.update(GRADIO_TEMP_DIR=scratch, GRADIO_ANALYTICS_ENABLED="False")
        with needs_extra("demo"):
            from varstok_demo.page.app import create_app

        app = create_app(model, device)
        url = hosting.url_of(listener)
        click.echo(f"The demo is at {url} (Ctrl-C stops it)")
        if open_browser and sys.stdout.isatty():
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        hosting.run(app, listener, allow_host)


@click.command()
@click.argument("systems", nargs=-1, metavar="[[NAME=]FOLDER]...")
@click.option("--list", "test_list", type=FILE, help="The test list that the systems spoke; it names the prompts.")
@click.option("--corpus", type=FOLDER, help="The corpus that a UniCATS or F5-TTS list's ids refer to.")
@click.option("--prompts", type=FOLDER, help="Or a folder of prompts, named like the outputs.")
@click.option("--samples", type=click.IntRange(min=1), default=25, help="How many samples to draw.")
@click.option("--seed", type=int, default=0, help="Seed of the draw.")
@click.option("--database", type=FILE, default="listening.sqlite", help="Holds the test's audio and its ratings.")
@click.option("--report", is_flag=True, help="Print each system's means and 95% intervals, and exit.")
@click.option("--csv", type=FILE, help="Report, and write every rating to this file.")
@options.force
@address_options(7861)
def listen(
    systems: tuple[str, ...],
    test_list: Path | None,
    corpus: Path | None,
    prompts: Path | None,
    samples: int,
    seed: int,
    database: Path,
    report: bool,
    csv: Path | None,
    force: bool,
    host: str,
    port: int,
    allow_host: tuple[str, ...],
) -> None:
    """Run a blind listening test (MOS and SMOS) on folders of systems' outputs.

    Each folder holds one system's audio, with the same file names in each. With no folder, the test in the
    database goes on.
    """
    with needs_extra("demo"):
        from varstok_demo import hosting
        from varstok_demo.listening.app import create_app
        from varstok_demo.listening.report import CSV_HEADER, summary_table, write_csv
        from varstok_demo.listening.store import Store

    if report or csv:
        ratings = Store(database).ratings()
        if csv:
            check_named(csv, CSV_HEADER, [database], force)
            write_csv(csv, ratings)
        click.echo(summary_table(ratings))
        return
    if test_list and prompts:
        raise click.UsageError("give --list or --prompts, not both")
    if corpus and not test_list:
        raise click.UsageError("--corpus is for the ids of a --list; give one")

    with hosting.bind(host, port) as listener:
        if systems:
            from varstok_demo.listening.design import draw_samples, open_test

            store = open_test(database, draw_samples(systems, test_list or prompts, samples, seed, corpus))
        else:
            store = Store(database)
        url = hosting.url_of(listener)
        click.echo(f"The test is at {url} with {store.trial_count} clips for each listener; ratings go to {database}")
        hosting.run(create_app(store), listener, allow_host)


@click.command()
@options.model
@options.device
@address_options(8000)
@click.option("--voices", type=click.Path(file_okay=False, path_type=Path), help="A folder of voices; keeps uploads.")
@click.option("--lexicon", type=FILE, help="A file of your own pronunciations.")
@click.option("--api-key", envvar=KEY_VARIABLE, show_envvar=True, help="Require this bearer token.")
@click.option("--workers", type=click.IntRange(1, 64), default=2, help="Requests that are spoken at once.")
@click.option("--max-queue", type=click.IntRange(min=0), default=32, help="Requests that may wait; more get a 503.")
@click.option("--allow-origin", multiple=True, metavar="ORIGIN", help="Let this site's pages call it. Repeatable.")
@click.option("--wyoming", type=PORT, metavar="PORT", help="Also serve Home Assistant on this port.")
@click.option("--wyoming-voices", is_flag=True, help="Offer your own voices there too, though the key guards them.")
def serve(
    model: str | None,
    device: str,
    host: str,
    port: int,
    allow_host: tuple[str, ...],
    voices: Path | None,
    lexicon: Path | None,
    api_key: str | None,
    workers: int,
    max_queue: int,
    allow_origin: tuple[str, ...],
    wyoming: int | None,
    wyoming_voices: bool,
) -> None:
    """Serve OpenAI's speech API, POST /v1/audio/speech, and optionally Home Assistant's Wyoming protocol."""
    if api_key is None:
        api_key = os.environ.get(KEY_VARIABLE)  # click takes an empty variable for one that is not set
    if api_key is not None and not api_key.strip():
        raise click.UsageError(f"the key is empty; give one, or leave out --api-key and unset {KEY_VARIABLE}")
    if wyoming_voices and wyoming is None:
        raise click.UsageError("--wyoming-voices is for the port of --wyoming; give one")
    with needs_extra("demo"):
        from varstok_demo import hosting
        from varstok_demo.server.access import Access, parse_origin

    origins = [parse_origin(each) for each in allow_origin]
    with ExitStack() as held:
        listener = held.enter_context(hosting.bind(host, port))
        wyoming_listener = None if wyoming is None else held.enter_context(hosting.bind(host, wyoming, "--wyoming"))
        folder = voices or Path(held.enter_context(TemporaryDirectory(prefix="varstok-voices-")))
        with needs_extra("demo"):
            from varstok_demo.server.app import create_app
        from varstok_tts import Synthesizer

        tts = Synthesizer.load(model, device, lexicon=lexicon)
        access = Access(api_key, origins, hosting.is_on_loopback(listener) and not allow_host, wyoming_voices)
        app = create_app(tts, folder, access, workers, max_queue, wyoming_listener)
        click.echo(f"The API is at {hosting.url_of(listener)}/v1 (Ctrl-C stops it)")
        if wyoming_listener:
            click.echo(f"Wyoming is at {hosting.url_of(wyoming_listener, 'tcp')}")
            if api_key:
                offered = "every voice" if wyoming_voices else "the built-in voices; --wyoming-voices adds yours"
                click.echo(f"warning: Wyoming has no key, so anyone who can reach it can use {offered}", err=True)
        hosting.run(app, listener, allow_host)
