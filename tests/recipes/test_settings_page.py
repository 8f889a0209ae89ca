import re
from inspect import isclass
from pathlib import Path
from typing import get_args

from varstok.settings import Settings
from varstok_recipes.recipe import Recipe

PAGE = (Path(__file__).parents[2] / "docs/settings.md").read_text(encoding="utf-8")


def keys_of(section, prefix=""):
    for name, field in section.model_fields.items():
        kinds = [each for each in (field.annotation, *get_args(field.annotation)) if isclass(each)]
        inner = [key for kind in kinds if issubclass(kind, Settings) for key in keys_of(kind, f"{prefix}{name}.")]
        yield from inner or [prefix + name]


def first_cells(text):
    return [name for cell in re.findall(r"(?m)^\| (`.*?) \|", text) for name in re.findall("`(.*?)`", cell)]


def test_the_page_explains_every_setting_and_no_other():
    explained = set()
    for heading, body in re.findall(r"(?ms)^#+ (.*?)\n(.*?)(?=^#|\Z)", PAGE):
        sections = re.findall("`(.*?)`", heading) or ["tokenizer_training", "tts_training"] * (heading == "Every stage")
        explained |= {f"{each}.{name}".lstrip(".") for each in sections or [""] for name in first_cells(body)}
    assert explained == set(keys_of(Recipe))
