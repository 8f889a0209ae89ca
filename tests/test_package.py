import ast
import graphlib
import inspect
import os
import subprocess
import sys
import tomllib
from itertools import accumulate
from pathlib import Path

import pytest

import varstok
import varstok_tts
from varstok.cli import varstok as command_line

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "tokenizer/varstok": set(),
    "tts/varstok_tts": {"varstok"},
    "evaluation/varstok_eval": {"varstok", "varstok_tts"},
    "recipes/varstok_recipes": {"varstok", "varstok_tts", "varstok_eval"},
    "demo/varstok_demo": {"varstok", "varstok_tts", "varstok_eval"},
}
MODULES = {
    ".".join(path.relative_to((ROOT / package).parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in MAY_IMPORT
    for path in (ROOT / package).rglob("*.py")
}
EXTRAS = "lightning_fabric gradio whisper transformers fastapi uvicorn numba yaml tensorboard scipy librosa sklearn"
EXTRAS += " jiwer pesq"


def run_without(modules, *commands):
    """Each command's exit status, and all errors, in a process that cannot import `modules`."""
    script = f"""
import sys

class Absent:
    def find_spec(self, name, *_):
        if name in {modules.split()}:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent())
from varstok.cli import main
for arguments in {[list(map(str, command)) for command in commands]}:
    try:
        main(arguments)
    except SystemExit as stop:
        print("status", stop.code)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return [int(line[7:]) for line in result.stdout.splitlines() if line.startswith("status ")], result.stderr


def imports_of(path):
    """The project's modules that a file imports, in functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            parent = getattr(node, "module", None)
            for name in (".".join(filter(None, [parent, alias.name])) for alias in node.names):
                yield from [each for each in (name, parent) if each in MODULES][:1]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    ours = {name.split(".")[0] for path in (ROOT / package).rglob("*.py") for name in imports_of(path)}
    assert "varstok" in ours and ours <= MAY_IMPORT[package] | {Path(package).name}


def test_no_imports_form_a_circle():
    graph = {name: set(imports_of(path)) for name, path in MODULES.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("varstok.files.token_file") < order.index("varstok.tokens")


def test_no_sibling_folders_and_modules_import_in_a_circle():
    imports = set()
    for path in MODULES.values():
        for imported in imports_of(path):
            sides = (each.relative_to(ROOT).parts[1:] for each in (path, MODULES[imported]))
            pairs = zip(*(accumulate(side, "{}/{}".format) for side in sides), strict=False)
            imports.update([(one, other) for one, other in pairs if one != other][:1])  # where the two paths part
    assert {
        ("varstok_eval/tasks", "varstok_eval/reports"),
        ("varstok_tts/documents", "varstok_tts/synthesizer.py"),
    } <= imports
    graph = {one: {other for importer, other in imports if importer == one} for one, _ in imports}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("varstok/files") < order.index("varstok/engine") < order.index("varstok/codecs")


def python_surface():
    for package in (varstok, varstok_tts):
        for name in package.__all__:
            value = getattr(package, name)
            members = vars(value).items() if inspect.isclass(value) else []
            yield f"{package.__name__}.{name}{'' if inspect.isclass(value) else arguments_of(value)}"
            for member in sorted({*dict(members), *getattr(value, "__dataclass_fields__", ())}):
                if not member.startswith("_"):
                    yield f"{package.__name__}.{name}.{member}{arguments_of(getattr(value, member, None))}"


def arguments_of(function):
    if not callable(function):
        return ""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    return str(inspect.Signature(bare))


def commands(command=command_line, words=()):
    yield words, command
    for name in command.list_commands(None) if hasattr(command, "list_commands") else []:
        yield from commands(command.get_command(None, name), (*words, name))


def test_the_public_names_are_those_that_are_pinned():
    flags = [
        " ".join(["varstok", *words, *(flag for option in command.params for flag in option.opts)])
        for words, command in commands()
    ]
    assert [*python_surface(), *flags] == (ROOT / "tests/public_names.txt").read_text().splitlines()


def test_every_help_answers_without_torch():
    asked = [[*words, "--help"] for words, _ in commands()]
    assert run_without(f"torch numpy {EXTRAS}", *asked)[0] == [0] * len(asked)


def test_speaking_encoding_and_decoding_need_no_extra(clips, tmp_path):
    speech, tokens = tmp_path / "a.wav", tmp_path / "a.vtok"
    speak = ["speak", "--text", "It costs $5.", "--prompt", clips[1], "--out", speech]
    statuses, _ = run_without(EXTRAS, speak, ["encode", speech, "--out", tokens], ["decode", tokens, "--out", speech])
    assert statuses == [0, 0, 0]


def test_a_missing_extra_is_named(clips, tmp_path):
    folder = clips[0].parent
    needs = [
        ("train", ["recipe", "small", "--corpus", folder, "--out", tmp_path]),
        ("eval", ["evaluate", "reconstruction", "--reference", folder, "--out", tmp_path / "r.json"]),
        ("demo", ["demo"]),
        ("demo", ["serve"]),
        ("demo", ["listen", folder, "--database", tmp_path / "a.sqlite"]),
    ]
    statuses, errors = run_without(EXTRAS, *(command for _, command in needs))
    assert statuses == [1] * len(needs)
    for (extra, _), error in zip(needs, errors.splitlines(), strict=True):
        assert f'pip install ".[{extra}]"' in error


def test_whisper_has_an_extra_that_needs_no_compiler_and_eval_holds_it_too(clips, tmp_path):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert set(extras["whisper"]) < set(extras["eval"]) and "pesq" not in str(extras["whisper"])
    speak = ["speak", "--model", "valle", "--text", "Hi.", "--prompt", clips[1], "--out", tmp_path / "a.wav"]
    statuses, errors = run_without(EXTRAS, speak)
    assert statuses == [1] and 'pip install ".[whisper]"' in errors


def test_help_goes_through_a_pipe_in_a_windows_code_page():
    command = [sys.executable, "-c", "from varstok.cli import main; main()", "import-checkpoint", "--help"]
    shown = {
        encoding: subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True).stdout
        for encoding in ("utf-8", "cp1252")
    }
    assert "τ".encode() in shown["utf-8"]
    assert shown["cp1252"] == shown["utf-8"].decode().encode("cp1252", "backslashreplace")
