import hashlib
import shutil
import tarfile
from pathlib import Path

import click
import pytest

from varstok.cli import varstok
from varstok.files import atomic
from varstok_recipes.commands.options import open_run
from varstok_recipes.corpora import download

FIXTURES = Path(__file__).parent / "fixtures"
RUN = "quick-cpu --corpus corpus --out run --minutes 0.01"
REPORT = {"--out mine.json": "mine.json", "--out report.json": "report.md"}

# For each command: its arguments, and for each way of ending them, where a recording of the user's lies in the way.
CASES = {
    "bench": ("--part tokenizer", {"--out mine.json": "mine.json"}),
    "convert": ("corpus/a.flac", {"--out mine.flac": "mine.flac"}),
    "decode": ("", {"tokens/a.vtok --out mine.wav": "mine.wav", "tokens --out folder": "folder/a.wav"}),
    "encode": ("", {"corpus/a.flac --out mine.wav": "mine.wav", "corpus --out folder": "folder/a.vtok"}),
    "evaluate arch": ("--manifest labels.jsonl", REPORT),
    "evaluate codebook": ("--reference corpus", REPORT | {"--out table.json": "table.csv"}),
    "evaluate compare": ("old.json old.json", REPORT),
    "evaluate reconstruction": ("--reference corpus --metrics stoi", REPORT),
    "evaluate sweep": ("--reference corpus --metrics stoi", REPORT | {"--out plot.json": "plot.png"}),
    "evaluate table": ("old.json", {"--out mine.tex": "mine.tex"}),
    "evaluate tts": ("--list cases.lst", REPORT | {"--out page.json": "page.html"}),
    "export": ("--model valle", {"--out a": "a/symbols.json", "--out b": "b/tokenizer/model.safetensors"}),
    "homographs": ("train.tsv --folds 0", {"--out mine.json": "mine.json"}),
    "import-checkpoint": ("a.ckpt --kind varstok", {"--out a": "a/config.json", "--out b": "b/model.safetensors"}),
    "listen": ("--database ratings.sqlite", {"--csv mine.csv": "mine.csv"}),
    "plot": ("corpus/a.flac", {"--out mine.png": "mine.png"}),
    "prepare corpus": ("quick-cpu --corpus corpus --out run", {"": "run/data/manifest.jsonl"}),
    "prepare librispeech": ("--subset dev-clean", {"--out downloads": "downloads/LibriSpeech/README.TXT"}),
    "prepare libritts": ("--subset dev-clean", {"--out downloads": "downloads/LibriTTS/README.TXT"}),
    "prepare parquet": ("--corpus corpus", {"--out mine.csv": "mine.csv", "--out a.parquet": "a.parquet.skipped"}),
    "prepare punctuation": ("--corpus corpus", {"--out mine.jsonl": "mine.jsonl", "--out a": "a/manifest.jsonl"}),
    "prepare tokens": ("quick-cpu --corpus corpus --out run --tokenizer small", {"": "run/data/manifest.jsonl"}),
    "recipe": (RUN, {"": "run/model/config.json"}),
    "resume": ("begun", {"": "begun/tokenizer/model/config.json"}),
    "speak": (
        "",
        {
            "--text Hi. --out mine.wav": "mine.wav",
            "--text Hi. --out a.wav --subtitles mine.srt": "mine.srt",
            "--list cases.lst --out folder": "folder/one.wav",
            "--text-file book.md --out book/": "book/02 Two.mp3",
        },
    ),
    "train tokenizer": (RUN, {"": "run/tokenizer/model/model.safetensors"}),
    "train tts": (f"{RUN} --tokenizer small", {"": "run/model/model.safetensors"}),
    "voice": ("corpus/a.flac", {"--out mine.wav": "mine.wav"}),
}
GO_ON = {"prepare librispeech", "prepare libritts"}
"""These leave the file, and do the rest of their work."""
WRITE_NO_FILE_OF_A_USERS_NAMING = {"demo", "serve"}


def commands(command=varstok, words=()):
    if not isinstance(command, click.Group):
        yield " ".join(words)
        return
    for name in command.list_commands(None):
        yield from commands(command.get_command(None, name), (*words, name))


@pytest.fixture
def home(clips, tmp_path, monkeypatch):
    """A folder with the inputs of every command. Corpora come from an archive in it, and nothing is fetched."""
    monkeypatch.chdir(tmp_path)
    texts = {
        "corpus/a.txt": clips[1].with_suffix(".txt").read_text(),
        "cases.lst": "one||corpus/a.flac|Hello.\n",
        "labels.jsonl": '{"audio": "corpus/a.flac", "label": "calm"}\n',
        "book.md": "# One\n\nIt rained.\n\n# Two\n\nIt stopped.\n",
        "train.tsv": "homograph\twordid\tsentence\tstart\tend\n",
        "a.ckpt": "",
    }
    copies = {"corpus/a.flac": clips[1], "tokens/a.vtok": "release-0.3/speech.vtok"}
    copies |= {"old.json": "release-0.3/report.json", "ratings.sqlite": "release-0.1/ratings.sqlite"}
    for name in ("corpus", "tokens", "downloads"):
        Path(name).mkdir()
    for name, text in texts.items():
        Path(name).write_text(text)
    for name, source in copies.items():
        shutil.copyfile(FIXTURES / source, name)
    with tarfile.open(archive := Path("downloads/dev-clean.tar.gz"), "w:gz") as tar:
        for corpus in ("LibriSpeech", "LibriTTS"):
            tar.add("book.md", f"{corpus}/README.TXT")
            tar.add("book.md", f"{corpus}/dev-clean/a.txt")
    for checksums in (download.LIBRISPEECH_MD5, download.LIBRITTS_MD5):
        monkeypatch.setitem(checksums, "dev-clean", hashlib.md5(archive.read_bytes()).hexdigest())
    monkeypatch.setattr(download, "urlopen", None)
    return tmp_path


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.stat().st_size}


@pytest.mark.parametrize("command", sorted({*commands(), *CASES} - WRITE_NO_FILE_OF_A_USERS_NAMING))
def test_a_users_file_in_the_way_is_kept(command, cli, clips, home):
    assert command in CASES, "add a case for this command, or name it among those that write no file"
    arguments, endings = CASES[command]
    if command == "resume":
        run = open_run("quick-cpu", [Path("corpus")], Path("begun"), [], None, False, "tiny", False, ["tokenizer"])
        atomic.write_text(run.folder.record_file, run.record.to_yaml())
    for ending, name in endings.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(clips[2], name)
        before = files_in(home)
        status, _, errors = cli(*f"{command} {arguments} {ending}".split())
        if command in GO_ON:
            assert status == 0 and before.items() <= files_in(home).items(), errors
        else:
            (line,) = [each for each in errors.splitlines() if each.startswith("error: ")]
            assert status == 1 and str(Path(name)) in line and "--force" in line
            assert files_in(home) == before
        Path(name).unlink()
