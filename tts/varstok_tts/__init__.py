"""Zero-shot text-to-speech on VARSTok tokens."""

from typing import TYPE_CHECKING

from varstok.support.lazy import lazy_exports

if TYPE_CHECKING:
    from varstok_tts.synthesizer import Synthesizer
    from varstok_tts.text.normalizer import normalize
    from varstok_tts.voices.voice import Voice

__all__ = ["Synthesizer", "Voice", "normalize"]
__getattr__ = lazy_exports(__name__, Synthesizer="synthesizer", Voice="voices.voice", normalize="text.normalizer")
