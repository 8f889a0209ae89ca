"""Variable-frame-rate speech tokens."""

from typing import TYPE_CHECKING

from varstok.errors import VarstokError
from varstok.imports import lazy_exports

if TYPE_CHECKING:
    from varstok.clustering import cluster
    from varstok.quantizer import VariableRateQuantizer
    from varstok.tokenizer import Tokenizer
    from varstok.tokens import Tokens

__all__ = ["Tokenizer", "Tokens", "VariableRateQuantizer", "VarstokError", "cluster"]
__getattr__ = lazy_exports(
    __name__, Tokenizer="tokenizer", Tokens="tokens", VariableRateQuantizer="quantizer", cluster="clustering"
)
