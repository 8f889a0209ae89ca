"""Token embeddings and p(ID) = p(code) · p(duration | code), computed from the codebook's vectors."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok_tts.models.code_network import DETAIL, CodeNetwork

# Both were tuned.
KEY_WIDTH = 96
DURATION_RANK = 16


class CodeTables(NamedTuple):
    embeddings: Tensor
    """(K + 1, width); the last row starts a text."""
    keys: Tensor
    """(KEY_WIDTH, K): a product with one query is twice as fast this way round."""
    duration_keys: Tensor


class FactoredTokens(CodeNetwork[CodeTables]):
    """The input and the output layer of `DurationModel`."""

    def __init__(self, codebook: Tensor, max_span: int, width: int) -> None:
        super().__init__(codebook, width + KEY_WIDTH + DURATION_RANK)
        self.max_span = max_span
        self.key_offsets = nn.Parameter(torch.zeros(len(codebook), KEY_WIDTH))
        self.start = nn.Parameter(torch.randn(1, width) * DETAIL)
        self.durations = nn.Embedding(max_span + 1, width)
        self.query_head = nn.Linear(width, KEY_WIDTH + max_span * DURATION_RANK)
        nn.init.normal_(self.durations.weight, std=DETAIL)

    def _tables(self, codes: Tensor) -> CodeTables:
        embeddings, keys, duration_keys = codes.split([self.start.shape[1], KEY_WIDTH, DURATION_RANK], dim=1)
        keys = keys + DETAIL * self.key_offsets
        # Softmax ignores what all keys share, so that part drifts until it swamps the logits in bfloat16.
        keys = keys - keys.mean(dim=0)
        return CodeTables(
            torch.cat([2 * embeddings, self.start]),
            keys.T.contiguous(),
            (duration_keys + 0.25).T.contiguous(),
        )

    def embed(self, ids: Tensor, tables: CodeTables) -> Tensor:
        """(...) IDs → (..., width). The ID K·S_max stands for the start."""
        size = len(self.codebook)
        codes = torch.where(ids < size * self.max_span, ids % size, size)
        return functional.embedding(codes, tables.embeddings) + self.durations(ids // size)

    def logits(self, states: Tensor, tables: CodeTables) -> Tensor:
        """(rows, width) → (rows, K·S_max + 1). The last is EOS, which only the duration predictor brings about."""
        code_logits, duration_queries = self._queries(states, tables)
        durations = duration_queries @ tables.duration_keys
        # On the engine, this product is several times as fast as a sum or logsumexp.
        totals = self.codebook.new_ones(1, self.max_span) @ durations.exp()
        joint = code_logits.unsqueeze(1) - totals.log() + durations
        return functional.pad(joint.flatten(1), (0, 1), value=-torch.inf)

    def cross_entropy(self, states: Tensor, ids: Tensor, tables: CodeTables) -> Tensor:
        """The mean over (tokens,) `ids`, without forming all K·S_max probabilities."""
        codes, durations = ids % len(self.codebook), ids // len(self.codebook)
        code_logits, duration_queries = self._queries(states, tables)
        duration_logits = (duration_queries * functional.embedding(codes, tables.duration_keys.T)[:, None]).sum(dim=-1)
        return functional.cross_entropy(code_logits, codes) + functional.cross_entropy(duration_logits, durations)

    def _queries(self, states: Tensor, tables: CodeTables) -> tuple[Tensor, Tensor]:
        with torch.autocast(states.device.type, enabled=False):
            queries = self.query_head(states.float())
        codes, durations = queries.split([KEY_WIDTH, self.max_span * DURATION_RANK], dim=1)
        return codes @ tables.keys, durations.unflatten(1, (self.max_span, -1))
