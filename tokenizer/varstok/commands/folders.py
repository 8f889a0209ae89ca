"""Converting one file, or every file in a folder."""

import sys
from collections.abc import Callable
from pathlib import Path

from varstok.errors import VarstokError

TOKEN_SUFFIX = ".vtok"


def plan(source: Path, out: Path, find: Callable[[Path], list[Path]], suffix: str) -> dict[Path, Path]:
    """Each output and its input. The outputs of a folder keep its layout."""
    if not source.is_dir():
        if out.exists() and out.samefile(source):
            raise VarstokError(f"{out} is the input; choose another --out")
        return {out: source}
    if out.exists() and not out.is_dir():
        raise VarstokError(f"{out} is a file; give a folder as --out, as the input is one")
    jobs: dict[Path, Path] = {}
    for file in find(source):
        target = (out / file.relative_to(source)).with_suffix(suffix)
        if jobs.setdefault(target, file) != file:
            raise VarstokError(f"{jobs[target]} and {file} would both become {target}; rename one")
    if not jobs:
        raise VarstokError(f"{source} holds no files that this command reads; check the folder")
    return jobs


def convert_folder(jobs: dict[Path, Path], convert: Callable[[Path, Path], object]) -> None:
    """A file that cannot be converted is named and skipped, and fails the command at the end."""
    from tqdm import tqdm

    skipped = 0
    for target, source in tqdm(jobs.items(), unit="file", disable=len(jobs) < 2, mininterval=1):
        try:
            convert(source, target)
        except VarstokError as error:
            skipped += 1
            tqdm.write(f"skipped {source}: {error}", file=sys.stderr)
    if skipped:
        raise VarstokError(f"{skipped} of {len(jobs)} files were skipped, and the rest written; see the lines above")
