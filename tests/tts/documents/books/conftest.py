import pytest

from varstok_tts import Synthesizer


@pytest.fixture
def spoken(monkeypatch):
    """The texts that any synthesizer is asked for."""
    texts, stream = [], Synthesizer.stream
    monkeypatch.setattr(
        Synthesizer, "stream", lambda tts, text, *a, **k: texts.append(text) or stream(tts, text, *a, **k)
    )
    return texts
