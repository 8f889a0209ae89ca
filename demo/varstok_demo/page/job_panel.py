"""A tab's buttons, and the panel that shows its job: progress, warnings, the sound and the downloads."""

import json

import gradio as gr
from gradio.components import Component


class JobPanel:
    """Made where it is to stand. Its behaviour is in `static/job_panel.js`, whose `JobPanel` takes `settings`."""

    def __init__(self, tab: str, action: str, **settings: object) -> None:
        self._tab = tab
        with gr.Row():
            self.start = gr.Button(action, variant="primary", scale=3, min_width=100, elem_id=f"{tab}-start")
            self._stop = gr.Button("Stop", min_width=80)
        gr.HTML(
            html_template='<div class="job"></div>',
            js_on_load=f"new JobPanel(element.querySelector('.job'), {json.dumps({'tab': tab} | settings)});",
        )

    @property
    def press(self) -> str:
        """A script that presses the start button."""
        return f"() => {{ JobPanel.of('{self._tab}').press(); }}"

    def connect(self, **controls: Component) -> None:
        """Have the start button send the values of `controls`, as a form with their names."""
        panel = f"JobPanel.of('{self._tab}')"
        send = f"(...values) => {{ {panel}.submit({json.dumps(list(controls))}, values); }}"
        self.start.click(None, list(controls.values()), js=send, trigger_mode="multiple")
        self._stop.click(None, js=f"() => {{ {panel}.stop(); }}", trigger_mode="multiple")
