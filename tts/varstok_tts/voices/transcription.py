"""Speech to text with Whisper."""

from pathlib import Path

from torch import Tensor

from varstok.audio.reading import as_mono, resample
from varstok.errors import VarstokError
from varstok.model_folder import HUB_ID
from varstok.support.cache_home import cache_home
from varstok.support.extras import needs_extra

RATE = 16_000
WINDOW_SECONDS = 30

# These come from the hub, as other models do, so that each is fetched once however it is named.
_ON_THE_HUB = ("tiny", "base", "small")


class Transcriber:
    """Greedy Whisper. `model` is OpenAI's name or .pt file, or a hub id or folder in transformers' format.

    A `language` of None is detected from each clip.
    """

    def __init__(self, model: str | Path = "large-v3", device: str = "cpu", language: str | None = "en") -> None:
        with needs_extra("whisper"):
            import whisper

            from varstok_tts.voices.whisper_weights import load_transformers_whisper

        path = Path(model).expanduser()
        source = str(path if path.exists() else model)
        if source in _ON_THE_HUB and not _openai_file(source).is_file():
            source = f"openai/whisper-{source}"
        names = ", ".join(whisper.available_models())
        remedy = (
            "give the path of an openai-whisper .pt file or a transformers folder, "
            f"or with a network a hub id such as openai/whisper-base or one of {names}"
        )
        is_openai_format = source in whisper.available_models() or path.is_file()
        is_hub_id = (
            HUB_ID.fullmatch(source) and path.suffix != ".pt" and (source != str(model) or not path.parent.exists())
        )
        if not (is_openai_format or is_hub_id or path.is_dir()):
            raise VarstokError(f"there is no Whisper model {model}; {remedy}")
        try:
            loaded = whisper.load_model(source, device) if is_openai_format else load_transformers_whisper(source)
            self.model = loaded.to(device).eval()
        except Exception as error:  # a failed download and a foreign file raise many kinds
            raise VarstokError(f"cannot load Whisper {model} ({type(error).__name__}); {remedy}") from error
        self.name = Path(source).name.removeprefix("whisper-")
        self.language = language

    def __call__(self, waveform: Tensor, sample_rate: int) -> str:
        speech = resample(as_mono(waveform), sample_rate, RATE)
        result = self.model.transcribe(
            speech,
            language=self.language,
            temperature=0.0,
            condition_on_previous_text=False,
            # Timestamps let a window start between words, which only long clips need.
            without_timestamps=len(speech) <= WINDOW_SECONDS * RATE,
            fp16=self.model.device.type == "cuda",
        )
        return result["text"].strip()


def _openai_file(name: str) -> Path:
    """Where openai-whisper keeps a model that it has fetched."""
    return cache_home() / "whisper" / f"{name}.pt"
