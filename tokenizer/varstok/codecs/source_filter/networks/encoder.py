"""The phone recognizer, and the encoder that turns features into the frames that are clustered."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.source_filter.signal.layout import FEATURES
from varstok.config import SourceFilterConfig


class Recognizer(nn.Module):
    """A network that guesses each frame's phone state, so that the encoder knows which differences carry words."""

    def __init__(self, config: SourceFilterConfig) -> None:
        super().__init__()
        self.body = ConvNext(FEATURES - 1, config.recognizer_width, config.recognizer_layers)
        self.head = nn.Linear(config.recognizer_width, config.phone_states)

    def forward(self, relative_features: Tensor) -> Tensor:
        """(batch, time, FEATURES) → (batch, time, phone states) logits. Pitch is ignored."""
        return self.head(self.body(relative_features[..., :-1])).float()


class Encoder(nn.Module):
    def __init__(self, config: SourceFilterConfig, dimensions: int) -> None:
        super().__init__()
        self.body = ConvNext(FEATURES + config.phone_states, config.encoder_width, config.encoder_layers, kernel=5)
        self.head = nn.Linear(config.encoder_width, dimensions)

    def forward(self, relative_features: Tensor, phones: Tensor) -> Tensor:
        """(batch, time, FEATURES) and each phone state's probability → (batch, time, dimensions) of unit length."""
        # The factor brings probabilities near the scale of the features.
        hidden = self.body(torch.cat([relative_features, 6 * phones], dim=-1))
        return functional.normalize(self.head(hidden).float(), dim=-1)
