"""What the decoder's part starts from, for either kind of tokenizer."""

from pathlib import Path

from filelock import FileLock

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, load_codec
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, read_checkpoint
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.log import say


def with_fixed_tokens(codec: Codec, folder: Path, init: Path | None) -> Codec:
    """The tokenizer that the stage in `folder` has written so far, or else `codec`, which has the weights of `init`."""
    if (folder / "model" / CONFIG_FILE).exists():
        codec = load_codec(folder / "model")
    elif not init:
        raise VarstokError(f"there are no tokens yet for a decoder; train --part {TOKENS} first, or give --init")
    checkpoint = folder / DECODER / CHECKPOINT_FILE
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(checkpoint.with_suffix(".lock")):  # every rank comes here
        # A checkpoint holds the encoder and codebook that it began from, and would bring them back.
        if checkpoint.exists() and read_checkpoint(checkpoint)["tokenizer"] != codec.identity:
            say("tokenizer: the tokens have trained further, so the decoder's part starts again")
            checkpoint.unlink()
    return codec
