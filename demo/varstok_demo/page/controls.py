"""The controls that several tabs have, and the form that they fill in."""

import json
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any

import gradio as gr
from gradio.components import Component
from pydantic import AfterValidator, BaseModel, model_validator

from varstok.errors import VarstokError
from varstok_demo.page.scratch import scratch_folder
from varstok_tts import Synthesizer, Voice

MAX_UPLOAD_MB = 100
RECORDING = "my recording"
TRANSCRIPT_LABEL = "What the recording says"
NUMBERS = "1, 2, 3. 20, 40, 100."
"""An example in any language."""

Upload = Annotated[Path, AfterValidator(lambda path: path.resolve())]


def notice(elem_id: str) -> gr.HTML:
    """Shows a value of `facts`, `warnings` and `problem`. Gradio's templates would run a `${...}` in them."""
    script = "const show = () => showNotice(element.querySelector('.notice'), props.value ?? {}); watch('value', show);"
    return gr.HTML({}, html_template='<div class="notice"></div>', js_on_load=script, elem_id=elem_id)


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


def speed_slider() -> gr.Slider:
    return gr.Slider(0.5, 2, 1, step=0.05, label="Speed", scale=2)


def voice_picker(tts: Synthesizer, tab: str) -> dict[str, Component]:
    """The controls, by their names in `VoiceForm`. The recording stays while a built-in voice is picked."""
    default = tts.default_voice or RECORDING
    with gr.Column(elem_classes="voice-picker"):
        voice = gr.Radio([*tts.voice_names, RECORDING], value=default, label="Pick a voice", elem_classes="voices")
        recording = audio_input("Or clone one from 3 s or more of speech", f"{tab}-recording")
        gr.Markdown("Please clone only your own voice, or one that you have permission to use.")
        with gr.Accordion("More recordings of that voice", open=False, elem_id=f"{tab}-more_recordings"):
            more = _files("The best of their speech is used", f"{tab}-more", "more")
        with gr.Accordion("Transcript", open=False, elem_id=f"{tab}-transcript"):
            transcript = gr.Textbox(label=TRANSCRIPT_LABEL, placeholder="Only for models that need it, such as valle")
    with gr.Accordion("Cast", open=False, elem_id=f"{tab}-cast"):
        hint = "A line for each speaker. A voice is one of those above, or the name of a file that you upload here."
        cast = gr.Textbox(label="Who has which voice", info=hint, placeholder="Anna = alto\nBen = ben.wav", lines=2)
        cast_files = _files("Recordings or saved voices", f"{tab}-cast-files")

    # `uploads.js` picks the recording as soon as an upload begins, and this does when the microphone opens.
    recording.start_recording(None, None, voice, js=f"() => (Uploads.recording = true, '{RECORDING}')")
    gr.on([recording.stop_recording, recording.clear], None, js="() => { Uploads.recorded(); }")
    recording.clear(None, voice, voice, js=f"(voice) => voice === '{RECORDING}' ? {json.dumps(default)} : voice")
    # A transcript goes when its recording is cleared or trimmed. One that was typed before the upload stays.
    drop_old_transcript = f"""(recording, transcript) => {{
        const box = document.getElementById("{tab}-recording").dataset;
        const stale = box.path && box.path !== recording?.path;
        box.path = recording?.path ?? "";
        return stale ? "" : transcript;
    }}"""
    recording.change(None, [recording, transcript], transcript, js=drop_old_transcript)
    cloning = {"recording": recording, "more_recordings": more, "transcript": transcript}
    return {"voice": voice, **cloning, "cast": cast, "cast_files": cast_files}


def _files(label: str, elem_id: str, *classes: str) -> gr.File:
    return gr.File(label=label, file_count="multiple", height=140, elem_id=elem_id, elem_classes=list(classes))


def uploaded(path: Path) -> Path:
    """A form's path, which is checked only once it is needed: a control may hold one from before a restart."""
    if not (path.is_relative_to(scratch_folder()) and path.is_file()):
        raise VarstokError("that upload is no longer here; upload it again")
    return path


class VoiceForm(BaseModel):
    """The fields of every tab that speaks. Each is named as its control is in `JobPanel.connect`."""

    voice: str | None = None
    recording: Upload | None = None
    more_recordings: tuple[Upload, ...] = ()
    transcript: str | None = None
    cast: str = ""
    cast_files: tuple[Upload, ...] = ()
    speed: float = 1

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, form: Any) -> Any:
        return (
            {key: each for key, each in form.items() if each not in (None, "", [])} if isinstance(form, dict) else form
        )

    def names(self) -> dict[str, str]:
        """What messages call each upload."""
        named = {str(path): f"“{path.name}”" for path in (*self.more_recordings, *self.cast_files)}
        return named | ({str(self.recording): "the recording"} if self.recording else {})

    def chosen_voice(self, tts: Synthesizer) -> Voice:
        if self.voice in tts.voice_names:
            return tts.voice(self.voice)
        if self.voice != RECORDING:
            raise VarstokError("pick a voice first")
        return self._cloned_voice(tts)

    def chosen_cast(self, tts: Synthesizer) -> dict[str, Voice]:
        cast = {}
        for line in filter(str.strip, self.cast.splitlines()):
            name, _, voice = map(str.strip, line.partition("="))
            if not (name and voice):
                raise VarstokError(f"the cast has the line “{line.strip()}”; write each like “Anna = alto”")
            if name in cast:
                raise VarstokError(f"the cast has {name} twice; give each name one voice")
            cast[name] = self._cast_voice(tts, voice)
        return cast

    def _cloned_voice(self, tts: Synthesizer) -> Voice:
        if not (paths := [uploaded(path) for path in dict.fromkeys([self.recording, *self.more_recordings]) if path]):
            raise VarstokError("there is no recording yet; upload or record one, or pick another voice")
        return tts.voice(paths if len(paths) > 1 else paths[0], self.transcript)

    def _cast_voice(self, tts: Synthesizer, name: str) -> Voice:
        """A name is looked up among the uploads; it is never made into a path."""
        files = {path for path in self.cast_files if name.casefold() in (path.name.casefold(), path.stem.casefold())}
        if len(files) > 1:
            raise VarstokError(f"more than one of the cast's files is called “{name}”; remove or rename one")
        if files:
            return tts.voice(uploaded(files.pop()))
        if name == RECORDING:
            return self._cloned_voice(tts)
        if name not in tts.voice_names:
            raise VarstokError(f"the cast has the voice “{name}”, which is neither built in nor among its files")
        return tts.voice(name)


def spans_used(voice: Voice) -> str:
    """Which parts of its recordings a voice was taken from."""
    by_file = groupby(voice.spans, lambda span: span[0])
    told = (f"{', '.join(f'{start:.1f}–{end:.1f}' for _, start, end in spans)} s of {name}" for name, spans in by_file)
    return f"Cloned from {'; '.join(told)}." if voice.spans else ""
