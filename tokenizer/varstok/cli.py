"""The `varstok` command. Each package registers its subcommands as entry points."""

import atexit
import codecs
import io
import re
import sys
import warnings
from collections import Counter
from importlib.metadata import entry_points
from typing import Any, NoReturn

import click

from varstok.errors import VarstokError
from varstok.garbage import skip_last_collection

ENTRY_POINT_GROUP = "varstok.commands"


class RegisteredCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=ENTRY_POINT_GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return next((entry.load() for entry in entry_points(group=ENTRY_POINT_GROUP, name=cmd_name)), None)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            _refuse_repeated_options(command, ctx, rest)
        return name, command, rest


def _refuse_repeated_options(command: click.Command, parent: click.Context, arguments: list[str]) -> None:
    """Click would keep the last value in silence."""
    context = click.Context(command, parent, resilient_parsing=True, **command.context_settings)
    _, rest, given = command.make_parser(context).parse_args(list(arguments))
    for option, count in Counter(given).items():
        if count > 1 and isinstance(option, click.Option) and not (option.multiple or option.is_flag or option.count):
            raise click.UsageError(
                f"{max(option.opts, key=len)} was given {count} times, and takes one value; give it once"
            )
    if rest and isinstance(command, click.Group) and (subcommand := command.get_command(context, rest[0])):
        _refuse_repeated_options(subcommand, context, rest[1:])


@click.group(cls=RegisteredCommands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="varstok")
def varstok() -> None:
    """Zero-shot text-to-speech on variable-frame-rate speech tokens."""


def main(arguments: list[str] | None = None) -> None:
    warnings.formatwarning = _one_line_warning
    _print_any_character()
    if arguments is None:  # the process is ours
        atexit.register(skip_last_collection)
    try:
        sys.exit(varstok.main(arguments, prog_name="varstok", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail("interrupted", 130)
    except (VarstokError, OSError) as error:
        _fail(str(error), 1)
    except RuntimeError as error:
        if advice := _gpu_advice(error):
            _fail(advice, 1)
        raise


def _gpu_advice(error: RuntimeError) -> str | None:
    """How to go on after a GPU's error, or None. Messages are matched, since not every command loads torch."""
    cause = str(error).partition("\n")[0]
    if not re.search(r"CUDA (\w+ )?error|(CUDA|MPS backend) out of memory|CUBLAS_STATUS|cu(DNN|FFT) error", cause):
        return None
    if re.search("out of memory|ALLOC_FAILED", cause):
        return (
            "the GPU is out of memory; stop other programs that use it, choose a smaller batch or micro-batch, "
            "or use the CPU. The same command resumes a training run from its last checkpoint"
        )
    return (
        f"the GPU failed ({cause}); run the same command again, which resumes a training run from its last "
        "checkpoint. If it fails again, check the driver with nvidia-smi, or use the CPU"
    )


def _print_any_character() -> None:
    """A pipe on Windows has a code page such as 1252, which lacks τ, and a file name on Linux need not be UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        is_utf8 = codecs.lookup(sys.stdout.encoding).name == "utf-8"
        sys.stdout.reconfigure(errors="surrogateescape" if is_utf8 else "backslashreplace")


def _one_line_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"warning: {message}\n"


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"error: {' '.join(message.split())}", err=True)
    sys.exit(status)
