from pathlib import Path
from typing import Any

import click

from varstok.support.extras import needs_extra
from varstok_recipes.commands import options


@click.command()
@options.run_options
@options.minutes
@options.init
@options.tokenizer
@click.option(
    "--test-list", type=click.Path(exists=True, path_type=Path), help="Evaluate the model on this at the end."
)
def recipe(minutes: float | None, test_list: Path | None, **arguments: Any) -> None:
    """Train a tokenizer and a TTS model, and write OUT/model. Run it again to resume.

    RECIPE is small, paper, another built-in name or a YAML file. With a TTS model as --init, its tokenizer is kept
    and its Transformer is fine-tuned.
    """
    run = options.open_run(**arguments)
    root = next((corpus for corpus in arguments["corpora"] if corpus.is_dir()), None)
    from lightning.pytorch.utilities import rank_zero_only

    if rank_zero_only.rank:  # type: ignore[attr-defined]
        test_list = None
    if test_list:
        with needs_extra("eval"):
            from varstok_eval.suite import check_evaluation, evaluate_model
        check_evaluation(test_list, run.recipe.evaluation, root)
    options.train(["tts"] if run.fine_tunes or arguments["tokenizer"] else ["tokenizer", "tts"], run, minutes)
    if test_list:
        for report in evaluate_model(run.model, test_list, run.folder / "evaluation", run.recipe.evaluation, root):
            click.echo(report)
