"""A built-in voice, or a recording to clone."""

import json

import gradio as gr
from gradio.components import Component

from varstok_demo.page.widgets import audio_input
from varstok_tts import Synthesizer

RECORDING = "my recording"
TRANSCRIPT_LABEL = "What the recording says"


def voice_picker(tts: Synthesizer, tab: str) -> dict[str, Component]:
    """The controls, by their names in `VoiceForm`. The recording stays while a built-in voice is picked."""
    default = tts.default_voice or RECORDING
    with gr.Column(elem_classes="voice-picker"):
        voice = gr.Radio([*tts.voice_names, RECORDING], value=default, label="Pick a voice", elem_classes="voices")
        recording = audio_input("Or clone one from 3 s or more of speech", f"{tab}-recording")
        gr.Markdown("Please clone only your own voice, or one that you have permission to use.")
        with gr.Accordion("Transcript", open=False, elem_id=f"{tab}-transcript"):
            transcript = gr.Textbox(label=TRANSCRIPT_LABEL, placeholder="Only for models that need it, such as valle")

    # `uploads.js` picks the recording as soon as an upload begins, and this does when the microphone opens.
    recording.start_recording(None, None, voice, js=f"() => '{RECORDING}'")
    recording.clear(None, voice, voice, js=f"(voice) => voice === '{RECORDING}' ? {json.dumps(default)} : voice")
    # A transcript goes when its recording is cleared or trimmed. One that was typed before the upload stays.
    drop_old_transcript = f"""(recording, transcript) => {{
        const box = document.getElementById("{tab}-recording").dataset;
        const stale = box.path && box.path !== recording?.path;
        box.path = recording?.path ?? "";
        return stale ? "" : transcript;
    }}"""
    recording.change(None, [recording, transcript], transcript, js=drop_old_transcript)
    return {"voice": voice, "recording": recording, "transcript": transcript}
