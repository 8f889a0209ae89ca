"""The demo in a browser, with the shipped models, and no ffmpeg, Whisper or network."""

import pytest


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """Where the demo keeps its files."""
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="session")
def demo_url(launched, scratch):
    with launched("demo", TMPDIR=str(scratch), HF_HUB_CACHE=str(scratch), XDG_CACHE_HOME=str(scratch)) as (_, url):
        yield url


@pytest.fixture(scope="module")
def opened(visit, demo_url):
    page, errors = visit(demo_url), []
    page.on("pageerror", lambda error: errors.append(error.stack))
    yield page
    assert not [error for error in errors if "JobPanel" in error or "LivePlayer" in error]
