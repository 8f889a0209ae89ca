"""The Tokens tab."""

from functools import partial
from pathlib import Path
from typing import Any

import gradio as gr

from varstok.audio.reading import read_audio
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files.containers import is_tagged_synthetic
from varstok.plot import plot_tokens
from varstok.tokenizer import Tokenizer
from varstok_demo.page.controls import NUMBERS, audio_input, notice
from varstok_demo.page.scratch import Outputs, sentence
from varstok_tts import Synthesizer
from varstok_tts.text.language import is_english

MAX_SECONDS = 30
SHOWN_SECONDS = 2.0
EXAMPLE = "Slow sounds take long tokens, and quick ones take short tokens."


def add_tokens_tab(tokenizer: Tokenizer, outputs: Outputs, tts: Synthesizer | None) -> None:
    with gr.Row():
        with gr.Column():
            recording = audio_input("A recording", "recording")
            if tts and tts.default_voice:
                example = gr.Button("No recording? Use a synthetic sentence", size="sm")
                example.click(partial(_speak_example, tts, outputs), None, recording, api_visibility="private")
        with gr.Column():
            threshold = gr.Slider(
                0,
                1,
                tokenizer.threshold,
                step=0.01,
                label="Threshold",
                info="How alike frames must be to share a token. Higher gives more tokens and more detail.",
                elem_id="threshold",
            )
            start = gr.Slider(
                0, MAX_SECONDS, 0, step=0.1, label="Plot from second", info="Red lines are the token boundaries."
            )
            told = notice("tokens-notice")
    plot = gr.Plot(show_label=False, format="png", elem_id="boundaries")
    with gr.Row():
        original = _audio_output("Original", "original")
        reconstruction = _audio_output("Reconstruction", "reconstruction")

    # A number box may be empty or out of range while it is typed in, which Gradio would answer with an error.
    within_range = f"""(recording, threshold, start) => {{
        const clamp = (value, most) => Math.min(Math.max(value, 0), most);
        return [recording, clamp(threshold ?? {tokenizer.threshold}, 1), clamp(start ?? 0, {MAX_SECONDS})];
    }}"""
    gr.on(
        [recording.change, threshold.change, start.change],
        partial(_tokenize, tokenizer, outputs),
        [recording, threshold, start],
        [told, plot, original, reconstruction],
        js=within_range,
        trigger_mode="always_last",
        show_progress="minimal",
        concurrency_limit=1,
        api_name="tokenize",
    )


def _audio_output(label: str, elem_id: str) -> gr.Audio:
    return gr.Audio(label=label, interactive=False, buttons=["download"], elem_id=elem_id)


def _speak_example(tts: Synthesizer, outputs: Outputs) -> Path:
    path = outputs.new_path("example")
    write_audio(
        path, tts.speak(EXAMPLE if is_english(tts.language) else NUMBERS, seed=0), tts.sample_rate, synthetic=True
    )
    return path


def _tokenize(
    tokenizer: Tokenizer, outputs: Outputs, recording: str | None, threshold: float, start: float
) -> tuple[Any, ...]:
    if not recording:
        return {}, None, None, None
    try:
        waveform, rate = read_audio(recording, first_seconds=MAX_SECONDS)
        tokens = tokenizer.encode(waveform, rate, threshold=threshold)
    except VarstokError as error:
        return {"problem": sentence(error, {recording: "the recording"})}, None, None, None

    start = min(start, max(0, tokens.seconds - SHOWN_SECONDS))
    figure = plot_tokens(waveform, rate, {f"Threshold {threshold:g}": tokens}, start, SHOWN_SECONDS)
    original, reconstruction = outputs.new_path("original"), outputs.new_path("reconstruction")
    write_audio(original, waveform, rate, synthetic=is_tagged_synthetic(recording))
    write_audio(reconstruction, tokenizer.decode(tokens), tokenizer.sample_rate, synthetic=True)
    told = {
        "facts": f"{tokens.rate:.1f} tokens/s · {tokens.bitrate:.0f} bit/s · "
        f"{len(tokens)} tokens for {int(tokens.durations.sum())} frames",
        "warnings": [f"Only the first {MAX_SECONDS} s are used."] if len(waveform) >= MAX_SECONDS * rate else [],
    }
    return told, figure, original, reconstruction
