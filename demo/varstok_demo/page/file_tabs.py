"""The Book and Dub tabs: a file in, and audio with subtitles out."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Annotated

import av
import gradio as gr
from gradio.components import Component
from pydantic import Field

from varstok.errors import VarstokError
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.page.controls import Upload, VoiceForm, spans_used, speed_slider, uploaded, voice_picker
from varstok_demo.page.jobs import Job, JobPanel, Jobs
from varstok_demo.page.scratch import Outputs, finished_audio
from varstok_tts import Synthesizer, Timing
from varstok_tts.documents.books.book import Book, describe
from varstok_tts.documents.books.reading import HTML_SUFFIXES, MARKDOWN_SUFFIXES
from varstok_tts.documents.sources import chosen, read_document
from varstok_tts.documents.speaker import Progress
from varstok_tts.documents.speaking import speak_document
from varstok_tts.documents.subtitles import reading as cues
from varstok_tts.synthesizer import Options

OPTION_NAMES = {
    "--chapters all": "typing “all” into Chapters",
    "--list-chapters": "the list",
    "--chapter-level": "the heading level",
}
"""What the page calls the command's options, which messages name."""
RESUMABLE = 4
"""How many stopped jobs each tab keeps in memory. An older book goes on from its last finished part."""


@dataclass(frozen=True)
class Kind:
    name: str
    label: str
    action: str
    suffixes: tuple[str, ...]
    formats: tuple[str, ...]


BOOK = Kind(
    "book",
    "An EPUB, Markdown, HTML or text file",
    "Read it",
    (".epub", ".txt", *MARKDOWN_SUFFIXES, *HTML_SUFFIXES),
    ("m4b", "mp3", "opus"),
)
DUB = Kind("dub", "A SubRip, WebVTT, SBV, SubStation or TTML file", "Dub it", cues.SUFFIXES, ("wav", "m4a", "mp3"))


class FileForm(VoiceForm):
    file: Upload | None = None
    format: str
    chapters: str = ""
    chapter_level: Annotated[int, Field(ge=0, le=6)] = 0

    def names(self) -> dict[str, str]:
        return super().names() | OPTION_NAMES | ({str(self.file): "the file"} if self.file else {})


def add_file_tab(kind: Kind, tts: Synthesizer, outputs: Outputs) -> Jobs:
    with gr.Row():
        with gr.Column():
            file = gr.File(label=kind.label, file_types=list(kind.suffixes), height=150, elem_id=f"{kind.name}-file")
            choice = _chapter_choice(file) if kind is BOOK else {}
            panel = JobPanel(kind.name, kind.action, lasting=True, stopped=f"Stopped. Press “{kind.action}” to go on.")
        with gr.Column():
            voice = voice_picker(tts, kind.name)
            with gr.Row():
                speed = speed_slider()
                format = gr.Radio(list(kind.formats), value=kind.formats[0], label="Format", scale=2)

    panel.connect(file=file, speed=speed, format=format, **choice, **voice)
    return Jobs(FileForm, partial(_speak_file, kind, tts, outputs), RESUMABLE)


def _chapter_choice(file: gr.File) -> dict[str, Component]:
    listing = gr.Textbox(label="In this book", interactive=False, visible=False, max_lines=8, autoscroll=False)
    with gr.Row():
        hint = "Such as 2-5,9, or all."
        chapters = gr.Textbox(label="Chapters", info=hint, placeholder="the main text", max_lines=1, scale=2)
        levels = [("automatic", 0), *((str(level), level) for level in range(1, 7))]
        level = gr.Dropdown(levels, value=0, label="Heading level", info="Where chapters start.", filterable=False)
    gr.on(
        [file.change, level.change],
        _list_chapters,
        [file, level],
        listing,
        show_progress="hidden",
        trigger_mode="always_last",
        api_visibility="private",
    )
    file.clear(None, None, [chapters, level], js="() => ['', 0]")
    return {"chapters": chapters, "chapter_level": level}


def _list_chapters(upload: str | None, level: int) -> gr.Textbox:
    """What is wrong with the file is said when it is read."""
    with suppress(VarstokError), caught_warnings():
        if upload and isinstance(book := read_document(Path(upload), level or None), Book):
            lines = (f"{number}  {describe(chapter)}" for number, chapter in enumerate(book.chapters, 1))
            return gr.Textbox("\n".join(lines), visible=True)
    return gr.Textbox("", visible=False)


def _speak_file(kind: Kind, tts: Synthesizer, outputs: Outputs, form: FileForm, job: Job) -> None:
    if not form.file:
        raise VarstokError("upload a file first")
    if form.format not in kind.formats:
        raise VarstokError("choose a format from the list")
    job.show(source=form.file.name)
    voice, cast = form.chosen_voice(tts), form.chosen_cast(tts)
    document = read_document(uploaded(form.file), form.chapter_level or None, cast)
    document = chosen(document, form.chapters.strip() or None, cast)
    job.show(spans=spans_used(voice))
    audio = outputs.new_path("speech", f".{form.format}")
    words, options = audio.with_suffix(".json"), Options(seed=0, speed=form.speed, cast=cast)
    speak_document(tts, document, audio, voice, words, _progress(job), options, outputs.parts_of(form.file))
    timings = [Timing(**each) for each in json.loads(words.read_bytes())]
    job.show(facts="Done.", result=finished_audio(audio, timings, form.file.stem) | {"chapters": _chapters(audio)})


def _progress(job: Job) -> Progress:
    first_reports: dict[str, tuple[float, float]] = {}

    def report(stage: str, share: float) -> None:
        now = job.clock()
        started, first_share = first_reports.setdefault(stage, (now, share))
        facts = f"{stage.capitalize()} · {share:.0%}"
        if share > first_share:
            left = (now - started) * (1 - share) / (share - first_share)
            facts += f" · {timedelta(seconds=round(left))} left"
        job.show(facts=facts)

    return report


def _chapters(audio: Path) -> list[dict[str, object]]:
    with av.open(audio) as file:
        return [
            {"title": each["metadata"].get("title", ""), "start": float(each["start"] * (each["time_base"] or 0))}
            for each in file.chapters()
        ]
