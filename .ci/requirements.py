"""Print the requirements of `.ci/environment`, from pyproject.toml: `newest` as declared, or `oldest` at each floor."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
TEST_TOOLS = ("httpx", "hypothesis", "openai", "playwright", "pytest", "pytest-xdist")


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def at_floor(requirement: str) -> str:
    versions, separator, marker = requirement.partition(";")
    if not (floor := re.search(r">=\s*([\w.]+)", versions)):
        sys.exit(f"{requirement} has no floor in pyproject.toml; give it one with >=")
    return f"{re.split('[<>!]', versions)[0].strip()}=={floor[1]}{separator}{marker}"


def requirements(age: str) -> list[str]:
    extras = PROJECT["optional-dependencies"]
    needed = [*PROJECT["dependencies"], *extras["demo"]]
    if age == "oldest":
        # The server does not use Gradio, whose own floors are above ours and would hide them.
        needed = [at_floor(each) for each in needed if name_of(each) != "gradio"]
    return needed + [each for each in extras["dev"] if name_of(each) in TEST_TOOLS]


if __name__ == "__main__":
    print("\n".join(requirements(sys.argv[1])))
