"""Loading the discriminators from an imported checkpoint of the authors'."""

from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor, nn

from varstok.codecs.waveform.released import DISCRIMINATORS_FILE
from varstok.errors import VarstokError
from varstok.model_folder import read_tensors
from varstok_recipes.waveform.discriminators.networks import Discriminators, MultiBandDiscriminator

# The order in which the authors' checkpoints number them.
PERIODS = (2, 3, 5, 7, 11)
RESOLUTIONS = (1024, 2048, 512)
DAC_FFT_SIZES = (2048, 1024, 512)
# Their names for a convolution's tensors, and ours.
TENSORS = {
    "weight_g": "parametrizations.weight.original0",
    "weight_v": "parametrizations.weight.original1",
    "bias": "bias",
}


def load_released(discriminators: Discriminators, model: Path) -> int:
    """Load the discriminators that `varstok import-checkpoint` kept in the folder `model`, and return how many.

    One is loaded whole if the authors have its period or FFT size at the same widths. The others stay as they are.
    """
    if not (model / DISCRIMINATORS_FILE).exists():
        return 0
    weights, loaded = read_tensors(model / DISCRIMINATORS_FILE), 0
    for discriminator, prefix, layers in _counterparts(discriminators):
        state = {
            f"{ours}.{our_tensor}": weights.get(f"{prefix}.{theirs}.{their_tensor}")
            for ours, theirs in layers.items()
            for their_tensor, our_tensor in TENSORS.items()
        }
        own = discriminator.state_dict()
        if not all(tensor is not None and tensor.shape == own[name].shape for name, tensor in state.items()):
            continue
        discriminator.load_state_dict(state)
        if (embeddings := weights.get(f"{prefix}.emb.weight")) is not None:
            _fold_embedding(discriminator.get_submodule(list(layers)[-1]), embeddings, model / DISCRIMINATORS_FILE)
        loaded += 1
    return loaded


def _counterparts(discriminators: Discriminators) -> Iterator[tuple[nn.Module, str, dict[str, str]]]:
    """Each discriminator that the authors have too, with their name for it and for each of its convolutions."""
    config, dac = discriminators.config, discriminators.dac
    families = [
        (discriminators.periods, config.periods, PERIODS, "multiperioddisc", 0),
        (discriminators.resolutions, config.fft_sizes, RESOLUTIONS, "multiresddisc", 0),
    ]
    if dac is not None:
        families += [
            (dac.periods, config.periods, PERIODS, "dac", 0),
            (dac.bands, config.fft_sizes, DAC_FFT_SIZES, "dac", len(PERIODS)),
        ]
    for members, sizes, their_sizes, family, first in families:
        for member, size in zip(members, sizes, strict=True):
            if size in their_sizes:
                yield member, f"{family}.discriminators.{first + their_sizes.index(size)}", _layer_names(member, family)


def _layer_names(discriminator: nn.Module, family: str) -> dict[str, str]:
    *hidden, score = (name for name, layer in discriminator.named_modules() if isinstance(layer, nn.Conv2d))
    group = "band_convs" if isinstance(discriminator, MultiBandDiscriminator) else "convs"
    suffix = ".0" if family == "dac" else ""  # DAC keeps each convolution in a list with its activation
    return {name: f"{group}.{name.partition('.')[2]}{suffix}" for name in hidden} | {score: "conv_post"}


@torch.no_grad()
def _fold_embedding(score: nn.Module, embeddings: Tensor, source: Path) -> None:
    """The authors add to the scores the last feature map's product with a row of `embeddings`, one for each bandwidth.

    That is a 1 × 1 convolution, so it joins the centre of the last kernel. The decoder keeps the first row too.
    """
    length, direction = (score.get_parameter(TENSORS[name]) for name in ("weight_g", "weight_v"))
    if embeddings.shape[1:] != direction.shape[1:2] or not len(embeddings):
        raise VarstokError(f"{source} has weights of odd shapes; import the checkpoint again")
    kernel = direction * (length / direction.norm())
    kernel[0, :, kernel.shape[2] // 2, kernel.shape[3] // 2] += embeddings[0].to(kernel)
    length.fill_(kernel.norm())
    direction.copy_(kernel * (direction.norm() / kernel.norm()))
