"""The Speak tab."""

import json
import secrets
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import gradio as gr
from torch import Tensor

from varstok.audio.writing import encode_stream, write_audio
from varstok.errors import VarstokError
from varstok_demo.caught_warnings import caught_warnings
from varstok_demo.page.models import Models
from varstok_demo.page.takes import ROUTE, Takes
from varstok_demo.page.voice_picker import voice_picker
from varstok_demo.page.widgets import STATIC, audio_output, notice, result, sentence, subtitle_downloads

MAX_CHARACTERS = 4096
EXAMPLES = {
    "Try a greeting": "Hello! Type anything here, and I will read it aloud.",
    "Try numbers": "On March 4th, Dr. Lee paid $12.50 for 3 books.",
    "Try a story": "The rain had stopped by morning. She opened the door, and walked slowly down to the river.",
}
HUSH = "() => { window.dispatchEvent(new Event('varstok-hush')); }"
PRESS_SPEAK = "() => { document.getElementById('speak').click(); }"

Number = TypeVar("Number", int, float)
Update = tuple[dict[str, Any], dict[str, str], Any, Any]  # the player, the notice, the finished audio, its subtitles


@dataclass(frozen=True)
class _Speaker:
    """Writes a growing file of samples for the page's player, then a WAV to download."""

    models: Models
    takes: Takes

    def speak(
        self,
        text: str,
        voice_name: str | None,
        prompt: str | None,
        transcript: str | None,
        speed: float,
        seed_entry: str | None,
        temperature: str | None,
        top_k: str | None,
        top_p: str | None,
        model: str,
    ) -> Iterator[Update]:
        yield {}, {}, None, {}
        try:
            if len(text) > MAX_CHARACTERS:
                raise VarstokError(f"the text has {len(text):,} characters; the page takes up to {MAX_CHARACTERS:,}")
            seed = _number("the seed", seed_entry, int)
            seed = secrets.randbelow(10_000) if seed is None else seed
            tts = self.models[model]()
            with caught_warnings() as warned:
                voice = tts.voice(Path(prompt), transcript or None) if prompt else tts.voice(voice_name)
                started = time.perf_counter()
                speech = tts.stream(
                    text,
                    voice,
                    seed=seed,
                    speed=speed,
                    temperature=_number("the temperature", temperature, float),
                    top_k=_number("top-k", top_k, int),
                    top_p=_number("top-p", top_p, float),
                )
            clock = _Stopwatch(time.perf_counter() - started)
            chunks: list[Tensor] = []
            rate = tts.sample_rate
            live = self.takes.new_path("speech", ".pcm")
            with closing(speech), live.open("wb", buffering=0) as samples:
                for chunk in clock.time(speech):
                    chunks.append(chunk)
                    samples.writelines(encode_stream(chunk, rate, "pcm"))
                    player = {"url": f"{ROUTE}/{live.name}", "rate": rate, "bytes": samples.tell()}
                    seconds = max(samples.tell() // 2, 1) / rate
                    facts = f"{speech.token_count} tokens · {seconds:.1f} s · RTF {clock.seconds / seconds:.2f}"
                    told = {"facts": f"{facts} · seed {seed}", "warning": " ".join(map(sentence, warned))}
                    yield player, told, gr.skip(), gr.skip()
            write_audio(live.with_suffix(".wav"), chunks, rate, synthetic=True)
            subtitles = {"files": subtitle_downloads(speech.timings, live, "speech")}
            yield gr.skip(), gr.skip(), live.with_suffix(".wav"), subtitles
        except VarstokError as error:
            yield {}, {"problem": sentence(error, prompt)}, None, {}


class _Stopwatch:
    """Counts the time spent making chunks, and not the time that the page takes over them."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def time(self, chunks: Iterator[Tensor]) -> Iterator[Tensor]:
        started = time.perf_counter()
        for chunk in chunks:
            self.seconds += time.perf_counter() - started
            yield chunk
            started = time.perf_counter()


def add_speak_tab(models: Models, takes: Takes) -> None:
    speaker, first = _Speaker(models, takes), next(iter(models))
    with gr.Row():
        with gr.Column():
            text = gr.Textbox(EXAMPLES["Try a greeting"], label="Text", lines=3, max_lines=12)
            with gr.Row():
                examples = {gr.Button(label, size="sm", min_width=80): example for label, example in EXAMPLES.items()}
            with gr.Row():
                speak = gr.Button("Speak", variant="primary", scale=3, min_width=100, elem_id="speak")
                stop = gr.Button("Stop", min_width=80)
            told = notice("speech-notice")
            speech = audio_output("Speech", "speech")
            subtitles = result("subtitles")
            player = gr.HTML(
                {},
                html_template="<label>Playing <progress></progress></label>",
                js_on_load=(STATIC / "player.js").read_text("utf-8"),
                elem_id="player",
            )
        with gr.Column():
            voice, prompt = voice_picker(models[first](), "prompt")
            with gr.Row():
                model = gr.Dropdown(list(models), value=first, label="Model", visible=len(models) > 1, min_width=110)
                speed = gr.Slider(0.5, 2, 1, step=0.05, label="Speed", scale=2)
                seed = _number_box("Seed", "random")
            with gr.Accordion("Sampling and transcript", open=False):
                with gr.Row():
                    temperature = _number_box("Temperature", "default")
                    top_k = _number_box("Top-k", "default")
                    top_p = _number_box("Top-p", "default")
                transcript = gr.Textbox(
                    label="What the recording says", placeholder="Only for models that need it, such as valle"
                )

    inputs = [text, voice, prompt, transcript, speed, seed, temperature, top_k, top_p, model]
    outputs = [player, told, speech, subtitles]
    speaking = gr.on([speak.click, text.submit], speaker.speak, inputs, outputs, show_progress="hidden")
    for button, example in examples.items():
        button.click(None, None, text, js=f"() => {json.dumps(example)}").then(None, js=PRESS_SPEAK)
    stop.click(None, js=HUSH, cancels=speaking)
    speech.play(None, js=HUSH)


def _number_box(label: str, placeholder: str) -> gr.Textbox:
    # Gradio's own number box cannot start empty: it shows 0.
    return gr.Textbox(label=label, placeholder=placeholder, max_lines=1, min_width=90)


def _number(label: str, entry: str | None, kind: type[Number]) -> Number | None:
    try:
        return kind(entry.replace(",", ".")) if entry and entry.strip() else None
    except ValueError as error:
        raise VarstokError(f"{label} must be a {'whole ' * (kind is int)}number, or empty") from error
