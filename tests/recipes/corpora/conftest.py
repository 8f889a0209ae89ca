import os

import pytest
from huggingface_hub import hf_hub_download


@pytest.fixture(scope="session")
def whisper_tiny():
    """A hub id, which has been downloaded."""
    try:
        for file in ("config.json", "model.safetensors"):
            hf_hub_download("openai/whisper-tiny", file)
    except OSError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot download Whisper tiny: {error}")
    return "openai/whisper-tiny"
