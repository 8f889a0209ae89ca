import doctest
import inspect
import re
import shlex
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import click
import pytest
import soundfile

import varstok as varstok_package
import varstok_tts
from varstok.cli import varstok

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "tts/varstok_tts/weights/README.md"]
EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)(?<!<!-- needs a server -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE
)


def pages_with(pattern):
    found = {str(page.relative_to(ROOT)): re.findall(pattern, page.read_text(encoding="utf-8")) for page in PAGES}
    return [pytest.param(ROOT / name, matches, id=name) for name, matches in found.items() if matches]


@pytest.mark.parametrize(("page", "examples"), pages_with(EXAMPLE))
def test_python_examples_run(page, examples, cli, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("prompt.wav", "speech.wav"):
        soundfile.write(name, *soundfile.read(clips[1]))
    for line in re.findall(r"(?m)^varstok ((?:export|prepare parquet) .*)", page.read_text(encoding="utf-8")):
        assert cli(*line.split())[0] == 0
    exec(compile("\n".join(examples), page, "exec"), {})


@pytest.mark.parametrize(("page", "lines"), pages_with(r"(?m)^varstok ((?:.*\\\n)*.*)"))
def test_shell_examples_use_real_commands_and_flags(page, lines):
    for line in lines:
        words, command = shlex.split(line.replace("\\\n", " ").partition(" | ")[0], comments=True), varstok
        while isinstance(command, click.Group):
            command = command.get_command(None, words.pop(0))
        assert command, line
        known = {flag for option in command.params for flag in [*option.opts, *option.secondary_opts]}
        assert {word for word in words if word.startswith("--")} <= known, line


@pytest.mark.parametrize(("page", "paths"), pages_with(r"`(varstok\w*/[\w/]+\.py)`"))
def test_named_source_files_exist(page, paths):
    assert [path for path in paths if not any(ROOT.glob(f"*/{path}"))] == []


@pytest.mark.parametrize(("page", "links"), pages_with(r"\]\((?!https?:|/)([^)#]*)#?([^)]*)\)"))
def test_links_lead_somewhere(page, links):
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_api_page_has_a_section_for_each_public_name_with_its_members_and_arguments():
    _, *parts = re.split(r"(?m)^## `(.*)`$", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    shown = {
        name: set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", section))))
        for name, section in zip(parts[::2], parts[1::2], strict=True)
    }
    needed = {}
    for line in (ROOT / "tests/public_names.txt").read_text().splitlines():
        if pinned := re.fullmatch(r"(\w+\.\w+)(.*)", line):
            needed.setdefault(pinned[1], set()).update(re.findall(r"[.( *](\w+)", pinned[2]))
    assert "lengths" in needed["varstok.Tokenizer"] and shown.keys() == needed.keys()
    assert {name: needed[name] - shown[name] for name in needed if needed[name] - shown[name]} == {}


def public_callables():
    for package in (varstok_package, varstok_tts):
        for value in (getattr(package, name) for name in package.__all__):
            members = vars(value) if inspect.isclass(value) else ()
            yield value
            yield from (each for name in members if name[0] != "_" and callable(each := getattr(value, name)))


def test_each_public_docstring_has_an_example_that_runs(clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("prompt.wav", "speech.wav"):
        soundfile.write(name, *soundfile.read(clips[1]))
    Path("book.md").write_text("# One\n\nIt rained.\n\n# Two\n\nIt stopped.")
    tts, ours = varstok_tts.Synthesizer.load(), list(public_callables())
    tokenizer = varstok_package.Tokenizer.load()
    given = {"tts": tts, "tokenizer": tokenizer, "tokens": tokenizer.encode(*soundfile.read(clips[1]))}
    assert len(ours) > 30 and [each for each in ours if ">>>" not in each.__doc__] == []
    for module in {each.__module__ for each in ours}:
        assert not doctest.testmod(import_module(module), extraglobs=given).failed


def test_public_docstrings_explain_each_argument_and_the_result():
    for function in (each for each in public_callables() if not inspect.isclass(each)):
        signature = inspect.signature(function)
        explained = " ".join(re.findall(r"(?m)^    (\w[\w, ]*):", inspect.getdoc(function).partition("Args:")[2]))
        assert signature.parameters.keys() - {"self"} <= set(re.findall(r"\w+", explained)), function
        assert signature.return_annotation is None or re.search("Returns:|Yields:", function.__doc__), function


def test_each_function_that_the_architecture_page_names_is_in_its_file():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(varstok[\w/]*)\.py` \| `([\w.]+)` \|", page)
    assert len(rows) > 15
    for path, name in rows:
        assert callable(attrgetter(name)(import_module(path.replace("/", "."))))
