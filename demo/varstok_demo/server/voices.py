"""The voices that a request may name. A name is looked up among the files found; it is never made into a path."""

import re
import shutil
import threading
import unicodedata
import warnings
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.server.errors import ApiError
from varstok_tts import Synthesizer, Voice
from varstok_tts.lists.cases import text_beside

# Roughly from low to high pitch, as the built-in voices are.
OPENAI_VOICES = "onyx ash echo cedar verse ballad fable alloy sage marin coral nova shimmer".split()  # noqa: SIM905
MAX_UPLOADED_VOICES = 1000
MAX_NAME_BYTES = 64
NAME = re.compile(r"\w(?:[\w .-]*[\w.-])?")
UPLOADED_FILE = re.compile(r"uploaded-((?:[0-9a-f]{2})+)\.voice")


class BuiltInVoices:
    """The model's voices, under their own names and OpenAI's."""

    def __init__(self, tts: Synthesizer) -> None:
        self._tts = tts
        own = list(tts.voice_names)
        aliases = {
            alias: own[rank * len(own) // len(OPENAI_VOICES)] if own else None
            for rank, alias in enumerate(OPENAI_VOICES)
        }
        self._built_in = aliases | dict(zip(own, own, strict=True))

    def names(self) -> list[str]:
        return list(self._tts.voice_names)

    def get(self, name: str) -> Voice:
        if name not in self._built_in:
            message = f"there is no voice {name!r}; GET /v1/audio/voices lists them"
            raise ApiError(400, message, "voice", "voice_not_found")
        return self._tts.voice(self._built_in[name])


class VoiceLibrary(BuiltInVoices):
    """Those, and the voices of a folder, where uploads are kept too."""

    def __init__(self, tts: Synthesizer, folder: Path) -> None:
        super().__init__(tts)
        self._folder = folder
        self._writing = threading.Lock()
        self._cached_voice = lru_cache(maxsize=32)(self._read_voice)
        folder.mkdir(0o700, parents=True, exist_ok=True)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*super().names(), *sorted(self._files())]))

    def get(self, name: str) -> Voice:
        name = unicodedata.normalize("NFC", name)
        if path := self._files().get(name):
            try:
                voice, faults = self._cached_voice(path, text_beside(path), path.stat().st_mtime_ns)
            except VarstokError as error:
                raise ApiError(400, _without_folder(error, self._folder), "voice") from error
            for fault in faults:
                warnings.warn(fault, stacklevel=1)
            return voice
        return super().get(name)

    def add(self, name: str, upload: BinaryIO, transcript: str | None) -> str:
        """Keep a prompt under a new name, and return the name as it is listed."""
        name = unicodedata.normalize("NFC", name)
        if not NAME.fullmatch(name) or len(name.encode()) > MAX_NAME_BYTES:
            message = f"name: give up to {MAX_NAME_BYTES} bytes of letters, digits, spaces, dots and dashes"
            raise ApiError(400, message, "name")
        # One upload at a time is decoded, which bounds memory and settles a race for a name.
        with self._writing, TemporaryDirectory() as scratch:
            files = self._files()
            if name in files or name in self._built_in:
                message = f"there is a voice {name!r} already; choose another name"
                raise ApiError(409, message, "name", "voice_exists", {"x-should-retry": "false"})
            if sum(bool(UPLOADED_FILE.fullmatch(path.name)) for path in files.values()) >= MAX_UPLOADED_VOICES:
                raise ApiError(400, f"the limit is {MAX_UPLOADED_VOICES} uploaded voices; delete one", "name")
            prompt = Path(scratch, "audio_sample")
            with prompt.open("wb") as file:
                shutil.copyfileobj(upload, file)
            try:
                voice = self._tts.voice(prompt, transcript)
            except VarstokError as error:
                raise ApiError(400, _without_folder(error, prompt.parent), "audio_sample") from error
            voice.save(self._folder / f"uploaded-{name.encode().hex()}.voice")
        return name

    def delete(self, name: str) -> None:
        path = self._files().get(unicodedata.normalize("NFC", name))
        if not path or not UPLOADED_FILE.fullmatch(path.name):
            raise ApiError(404, f"there is no uploaded voice {name[:80]!r}", "name", "voice_not_found")
        path.unlink(missing_ok=True)
        self._cached_voice.cache_clear()

    def _files(self) -> dict[str, Path]:
        """Read afresh each time, so that a file dropped in the folder is a voice at once."""
        paths = [*find_audio(self._folder), *sorted(self._folder.glob("[!.]*.voice"))]
        return {_name_of(path): path for path in paths}

    def _read_voice(self, path: Path, transcript: str | None, _modified: int) -> tuple[Voice, list[str]]:
        with caught_warnings() as faults:
            return self._tts.voice(path, transcript), faults


def _name_of(path: Path) -> str:
    uploaded = UPLOADED_FILE.fullmatch(path.name)
    name = bytes.fromhex(uploaded[1]) if uploaded else path.stem.encode(errors="replace")
    return unicodedata.normalize("NFC", name.decode(errors="replace"))


def _without_folder(error: VarstokError, folder: Path) -> str:
    """The message with bare file names: the server's folders are no business of a client."""
    return str(error).replace(str(folder / "_")[:-1], "")
