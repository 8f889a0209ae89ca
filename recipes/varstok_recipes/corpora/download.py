"""Fetching LibriTTS and LibriSpeech."""

import hashlib
import shutil
import tarfile
import warnings
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.files import atomic

OPENSLR_URL = "https://www.openslr.org/resources"
LIBRITTS_URL = f"{OPENSLR_URL}/60"
LIBRITTS_MD5 = {
    "dev-clean": "0c3076c1e5245bb3f0af7d82087ee207",
    "dev-other": "815555d8d75995782ac3ccd7f047213d",
    "test-clean": "7bed3bdb047c4c197f1ad3bc412db59f",
    "test-other": "ae3258249472a13b5abef2a816f733e4",
    "train-clean-100": "4a8c202b78fe1bc0c47916a98f3a2ea8",
    "train-clean-360": "a84ef10ddade5fd25df69596a2767b2d",
    "train-other-500": "7b181dd5ace343a5f38427999684aa6f",
}
LIBRISPEECH_MD5 = {
    "dev-clean": "42e2234ba48799c1f50f24a7926300a1",
    "dev-other": "c8d0bcc9cca99d4f8b62fcc847357931",
    "test-clean": "32fa31d27d2e1cad72775fee3f4849a9",
    "test-other": "fb5a50374b501bb3bac4815ee91d3135",
    "train-clean-100": "2a93770f6d5c6c964bc36631d331a522",
    "train-clean-360": "c0e676e450a7ff2f54aeade5171606fa",
    "train-other-500": "d1a0fd59409feb2c614ce4d30c387708",
    "dev-clean-2": "6d7ab67ac6a1d2c993d050e16d61080d",
    "train-clean-5": "5df7d4e78065366204ca6845bb08f490",
}
MINI_LIBRISPEECH = ("dev-clean-2", "train-clean-5")

# The paper's test list: 500 cases from 37 speakers of LibriTTS's test-clean.
UNICATS_LIST = "testsetB_utt2prompt"
UNICATS_URL = (
    f"https://raw.githubusercontent.com/cpdu/unicats/06af055dd45027d7e6e801dc97704c983ade21af/resources/{UNICATS_LIST}"
)
UNICATS_MD5 = "c1872fe7e64b1fcd6a237f754009bbbf"


def download_libritts(folder: str | Path, subsets: Iterable[str], url: str = LIBRITTS_URL) -> Path:
    """Return the corpus's root, after fetching the subsets that it lacks. A broken download resumes.

    `folder` is the root, or the folder that holds or will hold `LibriTTS`.
    """
    return _download("LibriTTS", LIBRITTS_MD5, Path(folder), dict.fromkeys(subsets, url))


def download_librispeech(folder: str | Path, subsets: Iterable[str], url: str = OPENSLR_URL) -> Path:
    """As `download_libritts`. `url` is above the folders of LibriSpeech and Mini LibriSpeech, 12 and 31."""
    urls = {name: f"{url}/{31 if name in MINI_LIBRISPEECH else 12}" for name in subsets}
    return _download("LibriSpeech", LIBRISPEECH_MD5, Path(folder), urls)


def download_test_list(root: Path, url: str = UNICATS_URL) -> None:
    """Put UniCATS's set B in LibriTTS's root. The corpus is of use without it, so a failure is only a warning."""
    if (root / UNICATS_LIST).is_file():
        return
    try:
        with urlopen(url, timeout=20) as response:
            content = response.read(1 << 20)
        if hashlib.md5(content, usedforsecurity=False).hexdigest() != UNICATS_MD5:
            raise ValueError("it has the wrong checksum")
        atomic.write_bytes(root / UNICATS_LIST, content)
    except (OSError, HTTPException, ValueError, VarstokError) as error:
        warnings.warn(f"cannot get the paper's test list: {error}; run again, or save {url} in {root}", stacklevel=2)


def _download(corpus: str, checksums: Mapping[str, str], folder: Path, urls: Mapping[str, str]) -> Path:
    if unknown := [name for name in urls if name not in checksums]:
        raise VarstokError(f"{corpus} has no subset {unknown[0]}; choose from {', '.join(checksums)}")
    # The two corpora name their subsets and archives alike, and may be fetched into one folder.
    if folder.name != corpus and folder.name in ("LibriTTS", "LibriSpeech"):
        raise VarstokError(f"{folder} is another corpus's root; give the folder above it")
    is_root = folder.name == corpus or any((folder / name).is_dir() for name in checksums)
    root = folder if is_root else folder / corpus
    for name, url in urls.items():
        if (root / name).is_dir():
            continue
        archive = folder / f"{name}.tar.gz"
        partial = folder / f"{name}{'' if corpus == 'LibriTTS' else '.librispeech'}.tar.gz.partial"
        try:
            root.mkdir(parents=True, exist_ok=True)
            if not archive.exists():
                _fetch(f"{url}/{archive.name}", partial)
                archive = partial
            with archive.open("rb") as file:
                digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
            if intact := digest.hexdigest() == checksums[name]:
                _unpack(archive, corpus, root / name)
            partial.unlink(missing_ok=True)
        except (OSError, HTTPException, tarfile.TarError) as error:
            raise VarstokError(
                f"cannot get {corpus} {name} from {url}: {error}; run again to resume, or put {name}.tar.gz in {folder}"
            ) from error
        if not intact:
            raise VarstokError(f"{name}.tar.gz has the wrong checksum; remove any copy from {folder} and run again")
    return root


def _fetch(url: str, partial: Path) -> None:
    done = partial.stat().st_size if partial.exists() else 0
    try:
        response = urlopen(Request(url, headers={"Range": f"bytes={done}-"} if done else {}), timeout=60)
    except HTTPError as error:
        if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # it was complete already
        raise
    with response, partial.open("ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb") as file:
        with tqdm.wrapattr(file, "write", total=response.length, desc=Path(url).name, disable=None) as counted:
            shutil.copyfileobj(response, counted, 1 << 20)
        if response.length:
            raise ConnectionError("the connection closed early")


def _unpack(archive: Path, corpus: str, target: Path) -> None:
    """The subset's folder appears only when it is whole, which is what lets a later run trust it."""
    scratch = target.with_name(f".unpacking-{target.name}")
    with tarfile.open(archive, "r|*") as tar:
        # Python has the filter from 3.11.4 on. Before that, the checksum alone vouches for the archive.
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(scratch)
    (scratch / corpus / target.name).rename(target)
    for notice in filter(Path.is_file, list((scratch / corpus).iterdir())):
        if not (target.parent / notice.name).exists():
            notice.rename(target.parent / notice.name)
    shutil.rmtree(scratch)
