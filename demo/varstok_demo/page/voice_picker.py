"""A built-in voice, or a recording to clone."""

import gradio as gr

from varstok_demo.page.widgets import audio_input
from varstok_tts import Synthesizer


def voice_picker(tts: Synthesizer, elem_id: str) -> tuple[gr.Radio, gr.Audio]:
    names = list(tts.voice_names)
    voice = gr.Radio(names, value=tts.default_voice, label="Pick a voice", visible=bool(names))
    prompt = audio_input("Or clone one from 3 s or more of speech", elem_id)
    gr.Markdown("Please clone only your own voice, or one that you have permission to use.")
    # Only one source of the voice shows as chosen.
    voice.input(lambda: None, None, prompt, show_progress="hidden", api_visibility="private")
    prompt.change(
        lambda prompt, chosen: None if prompt else chosen or tts.default_voice,
        [prompt, voice],
        voice,
        show_progress="hidden",
        api_visibility="private",
    )
    return voice, prompt
