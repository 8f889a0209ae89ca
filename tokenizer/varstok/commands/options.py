"""Options that the tokenizer's commands share."""

import click

model = click.option("--model", metavar="MODEL", help="small, valle, a model folder or a hub id.  [default: small]")
device = click.option("--device", default="cpu", help="cpu, cuda, cuda:1, mps, ...")
fast = click.option("--fast", is_flag=True, help="Run the tokenizer's networks in reduced precision.")
max_span = click.option("--max-span", type=int, help="Most frames in a token.  [default: the model's]")
force = click.option("--force", is_flag=True, help="Replace files that VARSTok did not write, but never an input.")
variant = click.option(
    "--variant",
    type=click.Choice(["paper", "released", "optimal", "fixed"]),
    help="How frames are cut into tokens.  [default: the model's]",
)
