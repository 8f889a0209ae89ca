"""Word error rate, by Whisper."""

import unicodedata

from varstok.imports import needs_extra
from varstok_eval.reports.report import Measure, Row
from varstok_eval.scorers.base import CannotScore, Clip, Scorer, identify
from varstok_tts.voices.transcription import Transcriber

UNSPACED = ("zh", "yue", "ja", "th", "lo", "my", "km", "bo")
"""Whisper's codes of the languages that put no spaces between words. Their errors are counted in characters."""


class WordErrors(Scorer):
    metric, label = "wer", "WER (%)"
    needs_reference = False

    def __init__(self, model: str, device: str, language: str = "en") -> None:
        with needs_extra("eval"):
            from jiwer import wer
            from whisper.normalizers import BasicTextNormalizer, EnglishTextNormalizer

        self.error_rate = wer
        self.transcribe = Transcriber(model, device, language)
        self.identity = identify(f"Whisper {self.transcribe.name}", "openai-whisper", self.transcribe.model)
        if (code := self.transcribe.language) == "en":
            self.normalize = EnglishTextNormalizer()
        else:
            self.normalize = BasicTextNormalizer(split_letters=code in UNSPACED)
            self.normalize.clean = _without_symbols
            identity = self.identity  # in another language it is another scorer
            self.identity = identity.replace(name=f"{identity.name}, {code}", weights=f"{identity.weights}-{code}")

    @property
    def measures(self) -> dict[str, Measure]:
        return {
            "wer": Measure(label=self.label, column="wer", weight="words", scorer=self.identity),
            "wer_per_utterance": Measure(label="WER, mean of utterances (%)", column="wer", scorer=self.identity),
        }

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        return self.compare(text, self.transcribe(output.waveform, output.rate))

    def score_failure(self, text: str) -> Row:
        return self.compare(text, "")

    def words(self, text: str) -> str:
        # The normaliser leaves a dot of a final ellipsis behind, which is not a word.
        return " ".join(word for word in self.normalize(text).split() if word.strip("."))

    def compare(self, text: str, transcript: str) -> Row:
        said, heard = self.words(text), self.words(transcript)
        if not said:
            raise CannotScore("the text has no words once it is normalised")
        return {"wer": 100 * self.error_rate(said, heard), "words": len(said.split()), "said": said, "heard": heard}


def _without_symbols(text: str) -> str:
    """Whisper's own also puts spaces for combining marks, which cuts a Hindi word at each vowel sign."""
    letters = unicodedata.normalize("NFKC", text)
    return "".join(" " if unicodedata.category(letter)[0] in "SP" else letter for letter in letters)
