"""The demo's scratch folder: the files that the page makes, their links, and messages that hide its paths."""

import hashlib
import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

from gradio.utils import get_upload_folder

from varstok_tts import Timing, write_subtitles

ROUTE = "outputs"
KEEP_SECONDS = 6 * 3600
SUBTITLE_LABELS = {".srt": "Subtitles (SRT)", ".vtt": "Subtitles (VTT)", ".json": "Word times (JSON)"}


def scratch_folder() -> Path:
    """Where uploads and outputs are kept."""
    return Path(get_upload_folder()).resolve()


def sentence(message: str | Exception, names: dict[str, str]) -> str:
    """`names` stand for the paths of uploads. No other path in the scratch folder is shown either."""
    text = str(message)
    for path, name in names.items():
        text = text.replace(path, name)
    text = re.sub(re.escape(str(scratch_folder())) + r"[^\s:;,]*", "a file of the demo", text)
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


class Outputs:
    """`folder` is served at `ROUTE`. The spoken parts of books lie beside it, and are not served."""

    def __init__(self, scratch: Path) -> None:
        self.folder, self._parts = scratch / ROUTE, scratch / "parts"
        for folder in (self.folder, self._parts):
            folder.mkdir(parents=True, exist_ok=True)

    def new_path(self, stem: str, suffix: str = ".wav") -> Path:
        """A path that nobody can guess. Old files are cleared away."""
        for old in [*self.folder.iterdir(), *self._parts.iterdir()]:
            with suppress(FileNotFoundError):
                if time.time() - old.stat().st_mtime > KEEP_SECONDS:
                    shutil.rmtree(old) if old.is_dir() else old.unlink()
        return self.folder / f"{stem}-{secrets.token_hex(8)}{suffix}"

    def parts_of(self, book: Path) -> Path:
        """The same folder for the same upload, so that neither a stop nor another format has it spoken again."""
        folder = self._parts / hashlib.sha256(bytes(book)).hexdigest()[:32]
        folder.mkdir(exist_ok=True)
        folder.touch()
        return folder


def url_of(output: Path) -> str:
    return f"{ROUTE}/{output.name}"


def finished_audio(audio: Path, timings: list[Timing], stem: str) -> dict[str, object]:
    """What the page shows of `audio`. Its subtitles are written beside it, and every download is named `stem`."""
    for suffix in SUBTITLE_LABELS:
        write_subtitles(audio.with_suffix(suffix), timings)
    labels = {audio.suffix: f"Audio ({audio.suffix[1:].upper()})"} | SUBTITLE_LABELS
    files = [
        {"label": label, "url": url_of(audio.with_suffix(suffix)), "name": stem + suffix}
        for suffix, label in labels.items()
    ]
    return {"name": stem, "audio": url_of(audio), "captions": url_of(audio.with_suffix(".vtt")), "files": files}
