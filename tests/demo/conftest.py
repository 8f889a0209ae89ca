import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import pytest

from varstok_demo import hosting

BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-fake-device-for-media-stream",
    "--use-fake-ui-for-media-stream",
]


@pytest.fixture(scope="session")
def as_webm(tmp_path_factory):
    """Encode a file as a browser's recorder would."""
    import av

    def convert(path):
        webm = tmp_path_factory.mktemp("webm") / "recorded.webm"
        with av.open(path) as source, av.open(webm, "w") as target:
            stream = target.add_stream("libopus", rate=48000, layout="mono")
            for frame in [*source.decode(audio=0), None]:
                target.mux(stream.encode(frame))
        return webm

    return convert


@pytest.fixture(scope="session")
def hosted():
    """A context that serves an app on a free loopback port, from a thread, and yields its URL."""

    @contextmanager
    def host(app):
        with hosting.bind("127.0.0.1", 0) as listener:
            server = hosting.web_server(app, listener)
            thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
            url = hosting.url_of(listener)
            thread.start()
            try:
                yield url
            finally:
                server.should_exit = True
                thread.join()

    return host


@pytest.fixture(scope="session")
def launched():
    """A context that runs a `varstok` command with no ffmpeg to be found, and yields its process and URL."""

    @contextmanager
    def launch(*arguments, **environment):
        command = [sys.executable, "-c", "from varstok.cli import main; main()", *map(str, arguments), "--port", "0"]
        environment = os.environ | {"PATH": "", "HF_HUB_OFFLINE": "1"} | environment
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
            try:
                yield process, next(word for word in process.stdout.readline().split() if word.startswith("http://"))
            finally:
                process.terminate()

    return launch


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("VARSTOK_BROWSER") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on the PATH or in VARSTOK_BROWSER")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS) as opened,
    ):
        yield opened


@pytest.fixture(scope="module")
def visit(browser):
    """Open a URL as a new visitor. A request to any other address is not resolved, and fails the module's tests.

    No `route` is set, since Playwright then turns the browser's cache off.
    """
    requested = []
    with ExitStack() as contexts:

        def open_page(url, **options):
            context = contexts.enter_context(browser.new_context(**options))
            context.set_default_timeout(60_000)
            context.on("request", lambda request: requested.append(request.url))
            page = context.new_page()
            page.goto(url)
            return page

        yield open_page
    assert not [url for url in requested if url.startswith("http") and not url.startswith("http://127.0.0.1:")]
