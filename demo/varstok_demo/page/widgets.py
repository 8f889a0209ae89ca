"""Parts of the page that several tabs use."""

import gradio as gr

MAX_UPLOAD_MB = 100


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
