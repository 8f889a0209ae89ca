"""The library's errors and warnings, as a visitor should read them."""

import re
from pathlib import Path

from gradio.utils import get_upload_folder


def scratch_folder() -> Path:
    """Where uploads and outputs are kept."""
    return Path(get_upload_folder()).resolve()


def sentence(message: str | Exception, names: dict[str, str]) -> str:
    """`names` stand for the paths of uploads. No other path in the scratch folder is shown either."""
    text = str(message)
    for path, name in names.items():
        text = text.replace(path, name)
    text = re.sub(re.escape(str(scratch_folder())) + r"[^\s:;,]*", "a file of the demo", text)
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."
