"""The demo page. A model that is only a tokenizer gets only the Tokens tab."""

import mimetypes
from pathlib import Path

import gradio as gr
from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from varstok.model_folder import read_config
from varstok.tokenizer import Tokenizer
from varstok_demo.page import speak_tab
from varstok_demo.page.controls import MAX_UPLOAD_MB
from varstok_demo.page.file_tabs import BOOK, DUB, add_file_tab
from varstok_demo.page.jobs import job_routes
from varstok_demo.page.scratch import KEEP_SECONDS, ROUTE, Outputs, scratch_folder
from varstok_demo.page.speak_tab import models_beside
from varstok_demo.page.tokens_tab import add_tokens_tab
from varstok_tts import Synthesizer
from varstok_tts.models.folder import find_tts
from varstok_tts.text.espeak import languages
from varstok_tts.text.language import is_english

STATIC = Path(__file__).with_name("static")


def create_app(model: str | None, device: str) -> FastAPI:
    folder = find_tts(model)
    kind, _ = read_config(folder)
    tts = Synthesizer.load(folder, device) if kind == "tts" else None
    tokenizer = tts.tokenizer if tts else Tokenizer.load(folder, device)
    outputs, jobs = Outputs(scratch_folder()), {}
    with gr.Blocks(title="VARSTok", analytics_enabled=False, delete_cache=(600, KEEP_SECONDS)) as page:
        gr.Markdown("# VARSTok\nSpeech in any voice, from tokens that last as long as the sound stays the same.")
        if tts and not is_english(tts.language):
            gr.Markdown(f"This model speaks {languages().get(tts.language, tts.language)}.")
        if tts:
            with gr.Tab("Speak"):
                jobs[speak_tab.TAB] = speak_tab.add_speak_tab(models_beside(tts, folder, device), outputs)
            for kind_of_file in (BOOK, DUB):
                # Drawn at once, so that a page which was reloaded goes on watching its book.
                with gr.Tab(kind_of_file.name.capitalize(), render_children=True):
                    jobs[kind_of_file.name] = add_file_tab(kind_of_file, tts, outputs)
        with gr.Tab("Tokens"):
            add_tokens_tab(tokenizer, outputs, tts)
    page.queue(max_size=32, default_concurrency_limit=2)

    mimetypes.add_type("audio/mp4", ".m4b")
    app = FastAPI(openapi_url=None)
    for tab, its_jobs in jobs.items():
        app.include_router(job_routes(tab, its_jobs))
    app.mount(f"/{ROUTE}", StaticFiles(directory=outputs.folder))
    return gr.mount_gradio_app(
        app,
        page,
        "/",
        theme=_theme(),
        css_paths=STATIC / "page.css",
        head="".join(f"<script>{script.read_text('utf-8')}</script>" for script in sorted(STATIC.glob("*.js"))),
        max_file_size=f"{MAX_UPLOAD_MB}mb",
        footer_links=[],
        run_history=False,
        enable_monitoring=False,
        ssr_mode=False,
    )


def _theme() -> gr.themes.Base:
    fonts = [gr.themes.Font(name) for name in ("system-ui", "sans-serif")]
    return gr.themes.Default(primary_hue="indigo", font=fonts).set(body_text_color_subdued="*neutral_500")
