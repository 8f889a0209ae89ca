"""What a tab's controls hold when its button is pressed."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BaseModel, BeforeValidator

from varstok.errors import VarstokError
from varstok_demo.page.messages import scratch_folder
from varstok_demo.page.voice_picker import RECORDING
from varstok_tts import Synthesizer, Voice


def _uploaded(path: Path) -> Path:
    path = path.resolve()
    if not (path.is_relative_to(scratch_folder()) and path.is_file()):
        raise VarstokError("that upload is no longer here; upload it again")
    return path


Upload = Annotated[Path, AfterValidator(_uploaded)]


class VoiceForm(BaseModel):
    """The fields of every tab that speaks. Each is named as its control is in `job_panel.connect`."""

    UPLOAD_NAMES: ClassVar[dict[str, str]] = {"recording": "the recording", "file": "the file"}

    voice: str | None = None
    recording: Upload | None = None
    transcript: str | None = None
    speed: Annotated[float, BeforeValidator(lambda speed: 1 if speed is None else speed)] = 1

    def names(self) -> dict[str, str]:
        """What messages call each upload."""
        return {str(path): name for field, name in self.UPLOAD_NAMES.items() if (path := getattr(self, field, None))}

    def chosen_voice(self, tts: Synthesizer) -> Voice:
        if self.voice in tts.voice_names:
            return tts.voice(self.voice)
        if self.voice != RECORDING:
            raise VarstokError("pick a voice first")
        if not self.recording:
            raise VarstokError("there is no recording yet; upload or record one, or pick another voice")
        return tts.voice(self.recording, self.transcript)
