"""Zero-shot text-to-speech on VARSTok tokens."""

from typing import TYPE_CHECKING

from varstok.imports import lazy_exports

if TYPE_CHECKING:
    from varstok_tts.documents.speaking import speak_file
    from varstok_tts.documents.subtitles.writing import write_subtitles
    from varstok_tts.generation.timing import Timing
    from varstok_tts.synthesizer import Synthesizer
    from varstok_tts.text.normalizer import normalize
    from varstok_tts.text.pronunciation import pronounce
    from varstok_tts.voices.voice import Voice

__all__ = ["Synthesizer", "Timing", "Voice", "normalize", "pronounce", "speak_file", "write_subtitles"]
__getattr__ = lazy_exports(
    __name__,
    Synthesizer="synthesizer",
    Timing="generation.timing",
    Voice="voices.voice",
    normalize="text.normalizer",
    pronounce="text.pronunciation",
    speak_file="documents.speaking",
    write_subtitles="documents.subtitles.writing",
)
