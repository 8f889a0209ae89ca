"""The Speak tab."""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import TypeVar

import gradio as gr

from varstok.audio.writing import encode_stream, write_audio
from varstok.errors import VarstokError
from varstok.model_folder import NAMED_TTS_MODELS
from varstok_demo.page.controls import NUMBERS, VoiceForm, spans_used, speed_slider, voice_picker
from varstok_demo.page.jobs import Job, JobPanel, Jobs
from varstok_demo.page.scratch import Outputs, finished_audio, url_of
from varstok_tts import Synthesizer
from varstok_tts.config import Sampling
from varstok_tts.models.folder import SHIPPED, find_tts
from varstok_tts.synthesizer import Options
from varstok_tts.text.language import is_english

TAB = "speak"
MAX_CHARACTERS = 4096
EXAMPLES = {
    "Try a greeting": "Hello! Type anything here, and I will read it aloud.",
    "Try numbers": "On March 4th, Dr. Lee paid $12.50 for 3 books.",
    "Try a story": "The rain had stopped by morning. She opened the door, and walked slowly down to the river.",
}
DESCRIPTIONS = {
    "small": "fast, and clones from a recording alone",
    "valle": "the paper's 12-layer model; slower, needs a transcript",
}
NUMBER_RULES = {
    "seed": "the seed must be a whole number",
    "temperature": "the temperature must be a number from 0 to 5",
    "top_k": "top-k must be a whole number from 0 up",
    "top_p": "top-p must be a number above 0 and at most 1",
}

Models = dict[str, Callable[[], Synthesizer]]
Number = TypeVar("Number", int, float)


class SpeakForm(VoiceForm):
    """The Speak tab's fields. Numbers are as they were typed."""

    text: str = ""
    model: str
    seed: str = ""
    temperature: str = ""
    top_k: str = ""
    top_p: str = ""

    def number(self, name: str, kind: type[Number]) -> Number | None:
        if not (entry := getattr(self, name).strip()):
            return None
        try:
            number = kind(entry.replace(",", "."))
            if name in Sampling.model_fields:
                Sampling.parse({name: number})
        except (ValueError, VarstokError) as error:
            raise VarstokError(f"{NUMBER_RULES[name]}, or empty") from error
        return number


def described(name: str) -> str:
    return f"{name}: {DESCRIPTIONS[name]}" if name in DESCRIPTIONS else name


def models_beside(tts: Synthesizer, folder: Path, device: str) -> Models:
    """`tts` first. If it is one that ships, the others follow, each loaded when it is first asked for."""
    shipped = [SHIPPED]
    for name in NAMED_TTS_MODELS:
        with suppress(VarstokError):
            shipped.append(find_tts(name))
    others = [each for each in shipped if each != folder] if folder in shipped else []
    return {folder.name: lambda: tts} | {each.name: cache(partial(Synthesizer.load, each, device)) for each in others}


def add_speak_tab(models: Models, outputs: Outputs) -> Jobs:
    first = next(iter(models))
    tts = models[first]()
    texts = EXAMPLES if is_english(tts.language) else {"Try numbers": NUMBERS}
    with gr.Row():
        with gr.Column():
            text = gr.Textbox(texts.get("Try a greeting"), label="Text", lines=3, max_lines=12)
            with gr.Row(elem_classes="examples"):
                examples = {gr.Button(label, size="sm", min_width=80): example for label, example in texts.items()}
            back = gr.Button("Back to my text", size="sm", elem_id="speak-back")
            panel = JobPanel(TAB, "Speak")
        with gr.Column():
            voice = voice_picker(tts, TAB)
            choices = [(described(name), name) for name in models]
            model = gr.Dropdown(
                choices, value=first, label="Model", visible=len(models) > 1, filterable=False, elem_id="speak-model"
            )
            with gr.Row():
                speed, seed = speed_slider(), _number_box("Seed", "random")
            with gr.Accordion("Sampling", open=False), gr.Row():
                temperature, top_k, top_p = (_number_box(each, "default") for each in ("Temperature", "Top-k", "Top-p"))

    panel.connect(
        text=text, model=model, speed=speed, seed=seed, temperature=temperature, top_k=top_k, top_p=top_p, **voice
    )
    text.submit(None, js=panel.press)
    every = json.dumps(list(texts.values()))
    for button, example in examples.items():
        set_aside = f"(text) => (Drafts.setAside(text, {every}), {json.dumps(example)})"
        button.click(None, text, text, js=set_aside).then(None, js=panel.press)
    back.click(None, text, text, js=f"(text) => Drafts.takeBack(text, {every})")
    return Jobs(SpeakForm, partial(_speak, models, outputs))


def _speak(models: Models, outputs: Outputs, form: SpeakForm, job: Job) -> None:
    """Write a growing file of samples for the page's player, then a WAV to download."""
    text = form.text
    if len(text) > MAX_CHARACTERS:
        raise VarstokError(f"the text has {len(text):,} characters; the page takes up to {MAX_CHARACTERS:,}")
    if form.model not in models:
        raise VarstokError("choose a model from the list")
    seed = form.number("seed", int)
    seed = secrets.randbelow(10_000) if seed is None else seed
    temperature = form.number("temperature", float)
    top_k, top_p = form.number("top_k", int), form.number("top_p", float)
    tts = models[form.model]()
    voice = form.chosen_voice(tts)
    options = Options(seed=seed, speed=form.speed, temperature=temperature, top_k=top_k, top_p=top_p)
    options["cast"] = form.chosen_cast(tts)
    job.show(facts="Speaking…", spans=spans_used(voice))

    started, rate, chunks, facts = time.perf_counter(), tts.sample_rate, [], ""
    speech = tts.stream(text, voice, **options)
    live = outputs.new_path("speech", ".pcm")
    with closing(speech), live.open("wb", buffering=0) as samples:
        for chunk in speech:
            chunks.append(chunk)
            samples.writelines(encode_stream(chunk, rate, "pcm"))
            seconds = max(samples.tell() // 2, 1) / rate
            real_time_factor = (time.perf_counter() - started) / seconds
            facts = f"{speech.token_count} tokens · {seconds:.1f} s · RTF {real_time_factor:.2f} · seed {seed}"
            job.show(facts=f"Speaking · {facts}", live={"url": url_of(live), "rate": rate, "bytes": samples.tell()})
    write_audio(live.with_suffix(".wav"), chunks, rate, synthetic=True)
    job.show(facts=facts, result=finished_audio(live.with_suffix(".wav"), speech.timings, "speech"))


def _number_box(label: str, placeholder: str) -> gr.Textbox:
    # Gradio's own number box cannot start empty: it shows 0.
    return gr.Textbox(label=label, placeholder=placeholder, max_lines=1, min_width=90)
