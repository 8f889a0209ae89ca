"""The Book and Dub tabs: a file in, and audio with subtitles out."""

import hashlib
import json
from collections.abc import Iterator
from concurrent.futures import wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import gradio as gr

from varstok.errors import VarstokError
from varstok_demo.page.file_job import FileJob
from varstok_demo.page.takes import Takes
from varstok_demo.page.voice_picker import voice_picker
from varstok_demo.page.widgets import download, notice, result, sentence, subtitle_downloads
from varstok_tts import Synthesizer, Timing, speak_file
from varstok_tts.jobs.books.reading import HTML_SUFFIXES, MARKDOWN_SUFFIXES
from varstok_tts.jobs.cues import reading as cues
from varstok_tts.jobs.speaker import Progress

POLL_SECONDS = 0.5
SHOWN_WARNINGS = 20


@dataclass(frozen=True)
class Kind:
    name: str
    label: str
    action: str
    suffixes: tuple[str, ...]
    formats: tuple[str, ...]
    stopped: str = "Stopped."


BOOK = Kind(
    "book",
    "An EPUB, Markdown, HTML or text file",
    "Read it",
    (".epub", ".txt", *MARKDOWN_SUFFIXES, *HTML_SUFFIXES),
    ("m4b", "mp3", "opus"),
    "Stopped. Read it again to go on from the last finished chapter.",
)
DUB = Kind("dub", "A SubRip (.srt) or WebVTT (.vtt) file", "Dub it", cues.SUFFIXES, ("wav", "m4a", "mp3"))


def add_file_tab(kind: Kind, tts: Synthesizer, takes: Takes) -> None:
    with gr.Row():
        with gr.Column():
            upload = gr.File(label=kind.label, file_types=list(kind.suffixes), height=150, elem_id=f"{kind.name}-file")
            with gr.Row():
                start = gr.Button(kind.action, variant="primary", scale=3, min_width=100)
                stop = gr.Button("Stop", min_width=80)
            told, made = notice(f"{kind.name}-notice"), result(f"{kind.name}-result")
        with gr.Column():
            voice, prompt = voice_picker(tts, f"{kind.name}-prompt")
            with gr.Row():
                speed = gr.Slider(0.5, 2, 1, step=0.05, label="Speed")
                format = gr.Radio(list(kind.formats), value=kind.formats[0], label="Format")

    inputs = [upload, voice, prompt, speed, format]
    reader = _FileSpeaker(kind, tts, takes)
    # Jobs wait in their own queue, where Stop reaches them.
    start.click(reader.speak, inputs, [told, made], show_progress="hidden", api_name=kind.name, concurrency_limit=None)
    stop.click(reader.stop, queue=False, api_visibility="private")


@dataclass(frozen=True)
class _FileSpeaker:
    kind: Kind
    tts: Synthesizer
    takes: Takes
    _jobs: dict[str | None, FileJob] = field(default_factory=dict)
    """By the page that started them."""

    def stop(self, request: gr.Request) -> None:
        """`speak` says that it has stopped. Said from here, that could be overwritten by progress still on its way."""
        if job := self._jobs.get(request.session_hash):
            job.stop()

    def speak(
        self, upload: str | None, voice: str | None, prompt: str | None, speed: float, format: str, request: gr.Request
    ) -> Iterator[tuple[dict[str, Any], Any]]:
        """Updates for the notice and the result."""
        if not upload:
            yield {"problem": "Upload a file first."}, {}
            return
        source, audio = Path(upload), self.takes.new_path("speech", f".{format}")
        # The same upload and voice get the same place, so a book that was stopped goes on.
        name = hashlib.sha256(json.dumps([upload, voice, prompt, speed]).encode()).hexdigest()
        unfinished = self.takes.folder.with_name("unfinished") / f"{name}.{format}"
        words = audio.with_suffix(".json")

        def work(progress: Progress) -> None:
            chosen = Path(prompt) if prompt else voice
            speak_file(self.tts, source, unfinished, chosen, subtitles=words, progress=progress, speed=speed)
            unfinished.replace(audio)

        job = self._jobs[request.session_hash] = FileJob(work)
        try:
            yield {"facts": job.status()}, {}
            while not wait([job.outcome], POLL_SECONDS).done and not job.stopped:
                yield {"facts": job.status(), "warning": _summary(job.warnings)}, gr.skip()
            if job.stopped:
                yield {"facts": self.kind.stopped}, {}
                return
            job.outcome.result()
            yield {"facts": "Done.", "warning": _summary(job.warnings)}, _result(audio, words, source.stem)
        except VarstokError as error:
            yield {"problem": sentence(str(error).replace(upload, "the file"), prompt)}, {}
        finally:
            job.stop()
            self._jobs.pop(request.session_hash, None)


def _result(audio: Path, words: Path, stem: str) -> dict[str, Any]:
    with av.open(audio) as file:
        marks = [
            (each["metadata"].get("title", ""), each["start"] * (each["time_base"] or 0)) for each in file.chapters()
        ]
    sound = download("Audio", audio, stem)
    subtitles = subtitle_downloads([Timing(**each) for each in json.loads(words.read_bytes())], audio, stem)
    return {
        "audio": sound["url"],
        "captions": next(each["url"] for each in subtitles if each["url"].endswith(".vtt")),
        "chapters": [{"title": title, "start": float(start)} for title, start in marks],
        "files": [sound, *subtitles],
    }


def _summary(warnings: list[str]) -> str:
    more = [f"and {len(warnings) - SHOWN_WARNINGS} more"] * (len(warnings) > SHOWN_WARNINGS)
    return "\n".join(map(sentence, [*warnings[:SHOWN_WARNINGS], *more]))
