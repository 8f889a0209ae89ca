"""`varstok evaluate`: the paper's tables."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands import options
from varstok_eval.config import PRECISIONS, RECONSTRUCTION_METRICS, TTS_METRICS, EvaluationConfig

if TYPE_CHECKING:
    from varstok_eval.reports.report import Report

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
THRESHOLD = click.FloatRange(0, 1)
SPAN = click.IntRange(1, 64)
CLUSTERING = ("threshold", "max_span", "variant")


class Several(click.ParamType):
    name = "a,b,..."

    def __init__(self, each: click.ParamType) -> None:
        self.each = each

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        if not (items := value.replace(",", " ").split()):
            self.fail("give at least one value", param, ctx)
        return tuple(self.each.convert(item, param, ctx) for item in items)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def default(field: str) -> Any:
    return EvaluationConfig.model_fields[field].default


def scorers(field: str, names: tuple[str, ...]) -> Decorator:
    return together(
        click.option(
            "--metrics",
            field,
            type=Several(click.Choice(names, case_sensitive=False)),
            default=",".join(default(field)),
            help=f"Any of {', '.join(names)}. ge2e_sim and distill_mos stand in for sim and utmos offline.",
        ),
        click.option("--whisper", default=default("whisper"), help="Whisper's name, hub id, file or folder."),
        click.option("--language", help="Espeak's code, for Whisper.  [default: the model's, or English]"),
        click.option("--wavlm", default=default("wavlm"), help="WavLM's hub id or folder."),
        click.option("--utmos", default=default("utmos"), help="UTMOS's hub id or .pt file."),
    )


model = together(options.model, options.device)
clustering = together(
    click.option("--threshold", type=THRESHOLD, help="τ.  [default: the model's]"),
    click.option("--max-span", type=SPAN, help="S_max.  [default: the model's]"),
    options.variant,
)
selection = together(
    click.option("--corpus", type=FOLDER, help="The corpus that a UniCATS or F5-TTS list's ids refer to."),
    click.option("--first", type=click.IntRange(1), help="Use only the first N utterances."),
)
reference = together(
    click.option(
        "--reference",
        required=True,
        type=click.Path(exists=True, path_type=Path),
        help="A folder of recordings, or a test list that names them.",
    ),
    selection,
)
seed = click.option("--seed", default=0, type=click.IntRange(0, 2**32 - 1), help="The random seed.")
report = together(
    click.option(
        "--out",
        required=True,
        type=click.Path(path_type=Path),
        help="The JSON report. Its CSV and Markdown go beside it.",
    ),
    click.option("--name", help="What the tables call the system."),
    click.option(
        "--paper",
        type=click.Choice(["test-clean", "test-other"]),
        is_flag=False,
        flag_value="test-clean",
        help="Quote the paper's results beside ours. The subset matters only to reconstruction.",
    ),
    options.force,
)


@click.group()
def evaluate() -> None:
    """Measure a TTS system or a tokenizer.

    An interrupted run resumes when it is given again.
    """


@evaluate.command()
@click.option("--list", "test_list", required=True, type=FILE, help="A seed-tts-eval, UniCATS or F5-TTS test list.")
@selection
@click.option("--outputs", type=FOLDER, help="Score any system's <id>.wav files, not a model.")
@click.option("--recordings", is_flag=True, help="Score the list's own recordings, not a model.")
@model
@click.option("--precision", default="float32", type=click.Choice(PRECISIONS), help="Of the model's weights.")
@seed
@scorers("tts_metrics", TTS_METRICS)
@click.option("--wav2vec2", default=default("wav2vec2"), help="For distance: wav2vec2's hub id or folder.")
@report
def tts(test_list: Path, out: Path, outputs: Path | None, recordings: bool, **options: Any) -> None:
    """Word errors, speaker similarity, naturalness and speed, with a page of the worst cases."""
    _exclusive("recordings", "outputs", "model")
    _exclusive("outputs", "model")
    config = _start(out, options, test_list)
    from varstok_eval.tasks.tts import evaluate_speech_files, evaluate_synthesizer

    if outputs or recordings:
        _finish(evaluate_speech_files(test_list, out, config, outputs, options["corpus"]), out, options)
    else:
        _finish(
            evaluate_synthesizer(test_list, out, config, **_pick(options, "model", "corpus", "force")), out, options
        )


@evaluate.command()
@reference
@click.option("--outputs", type=FOLDER, help="Score any codec's files, named as the references are, not a model.")
@click.option("--token-rate", type=float, help="That codec's tokens a second, to show in the table.")
@click.option("--vocabulary-size", type=click.IntRange(2), help="That codec's number of tokens, for its bitrate.")
@model
@clustering
@scorers("reconstruction_metrics", RECONSTRUCTION_METRICS)
@report
def reconstruction(reference: Path, out: Path, outputs: Path | None, **options: Any) -> None:
    """The rate and the quality of a round trip through a tokenizer or any codec."""
    _exclusive("outputs", "model", *CLUSTERING)
    stated = _pick(options, "token_rate", "vocabulary_size")
    if not outputs and any(value is not None for value in stated.values()):
        raise click.UsageError("--token-rate and --vocabulary-size describe --outputs; a model's rates are measured")
    config = _start(out, options, reference)
    from varstok_eval.tasks.reconstruction import evaluate_codec_outputs, evaluate_tokenizer

    if outputs:
        report = evaluate_codec_outputs(reference, out, config, outputs, corpus=options["corpus"], **stated)
    else:
        report = evaluate_tokenizer(reference, out, config, **_pick(options, "model", *CLUSTERING, "corpus"))
    _finish(report, out, options)


@evaluate.command()
@reference
@click.option("--thresholds", type=Several(THRESHOLD), default="0.6,0.7,0.8", help="The values of τ.")
@click.option("--max-spans", type=Several(SPAN), default="2,4,8", help="The values of S_max.")
@options.variant
@model
@scorers("reconstruction_metrics", RECONSTRUCTION_METRICS)
@report
def sweep(reference: Path, out: Path, **options: Any) -> None:
    """Reconstruction over τ and S_max, beside fixed-rate pooling, with a plot of quality against rate."""
    config = _start(out, options, reference)
    from varstok_eval.tasks.reconstruction import evaluate_sweep

    grid = _pick(options, "thresholds", "max_spans", "variant", "model", "corpus")
    _finish(evaluate_sweep(reference, out, config, **grid), out, options)


@evaluate.command()
@reference
@model
@clustering
@report
def codebook(reference: Path, out: Path, **options: Any) -> None:
    """The use of codes and IDs, their perplexity, and the histogram of durations."""
    config = _start(out, options, reference)
    from varstok_eval.tasks.codebook import evaluate_codebook

    setting = _pick(options, "model", *CLUSTERING, "corpus")
    _finish(evaluate_codebook(reference, out, config, **setting), out, options)


@evaluate.command()
@click.option("--emovo", type=FOLDER, help="EMOVO's folder.")
@click.option("--ravdess", type=FOLDER, help="RAVDESS's folder.")
@click.option("--audio-mnist", type=FOLDER, help="AudioMNIST's folder.")
@click.option("--slurp", type=FOLDER, help="SLURP's folder, with its audio.")
@click.option("--manifest", type=FILE, help="JSON Lines with `audio`, a label and perhaps `split`.")
@click.option("--label", default="label", help="The manifest's field that holds the class.")
@click.option("--per-class", type=click.IntRange(1), help="Use only the first N clips of each class in each split.")
@click.option("--shuffle-labels", is_flag=True, help="A control, which should score at chance.")
@click.option("--with-voice", is_flag=True, help="Give the probe the speaker embedding as well as the tokens.")
@model
@clustering
@seed
@report
def arch(out: Path, manifest: Path | None, per_class: int | None, shuffle_labels: bool, **options: Any) -> None:
    """Accuracy and macro F1 of a linear probe on frozen tokens, for each corpus given."""
    config = _start(out, options, manifest)
    from varstok import Tokenizer
    from varstok_eval.tasks.arch.corpora import READERS, read_labelled_manifest
    from varstok_eval.tasks.arch.evaluation import evaluate_tasks
    from varstok_eval.tasks.round_trip import RoundTrip, model_name

    tasks = [read(options[corpus]) for corpus, read in READERS.items() if options[corpus]]
    tasks += [read_labelled_manifest(manifest, options["label"])] if manifest else []
    if not tasks:
        raise click.UsageError("there is no task; give --emovo, --ravdess, --audio-mnist, --slurp or --manifest")
    tasks = [task.limited(per_class) if per_class else task for task in tasks]
    tasks = [task.shuffled(config.seed) if shuffle_labels else task for task in tasks]
    codec = RoundTrip.at(Tokenizer.load(options["model"], config.device), **_pick(options, *CLUSTERING))
    variants = ["with the speaker embedding"] * options["with_voice"] + ["shuffled labels"] * shuffle_labels
    system = ", ".join([model_name(options["model"]), codec.name, *variants])
    _finish(evaluate_tasks(tasks, out, codec, system, options["with_voice"], config.seed), out, options)


@evaluate.command()
@click.argument("first", type=FILE)
@click.argument("second", type=FILE)
@click.option("--out", type=click.Path(path_type=Path), help="Also write the result as JSON, CSV and Markdown.")
@options.force
def compare(first: Path, second: Path, out: Path | None, force: bool) -> None:
    """A paired test of two reports, on the utterances that they share."""
    from varstok_eval.reports.comparison import compare_reports
    from varstok_eval.reports.markdown import render_markdown
    from varstok_eval.reports.writing import check_destination, write_report

    if out:
        check_destination(out, "comparison", [first, second], force)
    report = compare_reports(first, second)
    _show(write_report(report, out) if out else render_markdown(report))


@evaluate.command()
@click.argument("reports", nargs=-1, required=True, type=FILE)
@click.option("--out", type=click.Path(path_type=Path), help="Also write the table, as LaTeX (.tex) or Markdown (.md).")
@options.force
def table(reports: tuple[Path, ...], out: Path | None, force: bool) -> None:
    """Several reports as one table, with a row for each system and the best scores in bold."""
    from varstok_eval.reports.table import make_table, write_table

    laid_out = make_table(reports)
    if out:
        write_table(laid_out, out, reports, force)
    _show(laid_out.markdown())


def _exclusive(name: str, *others: str) -> None:
    given = click.get_current_context().params
    for other in others:
        if given[name] and given[other] is not None:
            raise click.UsageError(f"--{name} and --{other.replace('_', '-')} exclude each other; give one")


def _pick(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _start(out: Path, options: dict[str, Any], source: Path | None) -> EvaluationConfig:
    from varstok.model_folder import model_files
    from varstok_eval.reports.writing import check_destination

    model = options["model"]
    inputs = [source, *(model_files(model) if model and Path(model).is_dir() else [])]
    check_destination(out, str(click.get_current_context().command.name), inputs, options["force"])
    return EvaluationConfig.parse(_pick(options, *EvaluationConfig.model_fields))


def _finish(report: "Report", out: Path, options: dict[str, Any]) -> None:
    from varstok_eval.reports.writing import write_report

    named = report.model_copy(update={"system": options["name"] or report.system})
    _show(write_report(named, out, options["paper"]))


def _show(markdown: str) -> None:
    click.echo(markdown.encode(errors="replace").decode(), nl=False)  # as in the file, where a name is not Unicode
