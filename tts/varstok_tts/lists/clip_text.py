"""A clip's transcript, in the files that corpora keep beside their audio."""

from pathlib import Path

from varstok.files.text_file import numbered_lines, read_text

TEXT_SUFFIXES = (".normalized.txt", ".txt", ".TXT", ".lab", ".original.txt")


def text_beside(clip: Path) -> str | None:
    beside = next(filter(Path.is_file, map(clip.with_suffix, TEXT_SUFFIXES)), None)
    return " ".join(read_text(beside).split()) if beside else None


def chapter_files(folder: Path) -> list[Path]:
    """LibriSpeech keeps all of a chapter's texts in one."""
    return sorted(folder.glob("[!.]*.trans.txt"))


def chapter_texts(file: Path) -> dict[str, str]:
    lines = (line.split() for _, line in numbered_lines(read_text(file)))
    return {name: " ".join(words) for name, *words in lines}
