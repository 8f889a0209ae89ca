"""Parts of the page that several tabs use."""

from pathlib import Path

import gradio as gr

from varstok_demo.page.takes import ROUTE
from varstok_tts import Timing, write_subtitles

STATIC = Path(__file__).with_name("static")
MAX_UPLOAD_MB = 100
SUBTITLE_LABELS = {".srt": "Subtitles (SRT)", ".vtt": "Subtitles (VTT)", ".json": "Word times (JSON)"}


def notice(elem_id: str) -> gr.HTML:
    """Plain sentences, as `facts`, `warning` and `problem`. Gradio's templates would run a `${...}` in them."""
    return gr.HTML(
        {},
        html_template='<p class="facts"></p><p class="warning" role="status"></p><p class="problem" role="alert"></p>',
        js_on_load=(STATIC / "notice.js").read_text("utf-8"),
        elem_id=elem_id,
        elem_classes="notice",
    )


def result(elem_id: str) -> gr.HTML:
    """Links to `files`, and a player if there is `audio`, with its `captions` and `chapters`."""
    script = (STATIC / "result.js").read_text("utf-8")
    return gr.HTML(
        {}, html_template='<div class="shown"></div>', js_on_load=script, elem_id=elem_id, elem_classes="result"
    )


def download(label: str, take: Path, stem: str) -> dict[str, str]:
    return {"label": label, "url": f"{ROUTE}/{take.name}", "name": stem + take.suffix}


def subtitle_downloads(timings: list[Timing], take: Path, stem: str) -> list[dict[str, str]]:
    """Write each format beside the audio `take`."""
    for suffix in SUBTITLE_LABELS:
        write_subtitles(take.with_suffix(suffix), timings)
    return [download(label, take.with_suffix(suffix), stem) for suffix, label in SUBTITLE_LABELS.items()]


def audio_input(label: str, elem_id: str) -> gr.Audio:
    # A path with no format is passed on as it came. Any other setting makes Gradio call ffmpeg.
    return gr.Audio(
        label=label,
        sources=["upload", "microphone"],
        type="filepath",
        buttons=[],
        elem_id=elem_id,
        elem_classes="audio-input",
    )


def audio_output(label: str, elem_id: str) -> gr.Audio:
    return gr.Audio(label=label, interactive=False, buttons=["download"], elem_id=elem_id)


def sentence(message: str | Exception, upload: str | None = None) -> str:
    """A library message as a sentence, which does not show where the upload is kept."""
    text = str(message).replace(upload, "the recording") if upload else str(message)
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
