import hashlib
import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from varstok import VarstokError
from varstok_recipes.corpora import download, download_librispeech, download_libritts, read_corpus
from varstok_tts.lists.cases import read_test_list


def libritts(subset):
    clips = {f"LibriTTS/{subset}/7/8/7_8_0_{n}.wav": "sound" for n in (1, 2)}
    return clips | {f"LibriTTS/{subset}/7/8/7_8_0_1.normalized.txt": "Hello, you.\n", "LibriTTS/LICENSE.txt": "free"}


def librispeech(subset):
    return {f"LibriSpeech/{subset}/1/2/1-2-0.flac": "sound", f"LibriSpeech/{subset}/1/2/1-2.trans.txt": "1-2-0 ONE"}


def pack(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text.encode()))
    return packed.getvalue()


@pytest.fixture
def mirror(monkeypatch):
    """A server on loopback, in place of every real host. It drops the next `drops` connections half way."""
    state = SimpleNamespace(files={}, offsets=[], drops=0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path not in state.files:
                return self.send_error(404)
            content, start = state.files[self.path], int(self.headers.get("Range", "bytes=0-")[6:-1])
            state.offsets.append(start)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(content) - start))
            self.end_headers()
            state.drops -= 1
            self.wfile.write(content[start:] if state.drops < 0 else content[:100])

    def offer(path, files):
        state.files[path] = pack(files)
        checksums = download.LIBRITTS_MD5 if path.startswith("/60") else download.LIBRISPEECH_MD5
        monkeypatch.setitem(checksums, path[4:].removesuffix(".tar.gz"), hashlib.md5(state.files[path]).hexdigest())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        state.url, state.offer = f"http://127.0.0.1:{server.server_port}", offer
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, path in [("OPENSLR_URL", ""), ("LIBRITTS_URL", "/60"), ("UNICATS_URL", "/list")]:
            monkeypatch.setattr(download, name, state.url + path)
        yield state
        server.shutdown()


def test_a_download_resumes_and_is_then_reused(mirror, tmp_path):
    url, mirror.drops = f"{mirror.url}/60", 1
    mirror.offer("/60/dev-clean.tar.gz", libritts("dev-clean"))
    with pytest.raises(VarstokError, match="run again to resume"):
        download_libritts(tmp_path / "data", ["dev-clean"], url)
    root = download_libritts(tmp_path / "data", ["dev-clean"], url)
    first = read_corpus(root).utterances[0]
    assert (first.id, first.speaker, first.text, first.subset) == ("7_8_0_1", "7", "Hello, you.", "dev-clean")
    assert download_libritts(root, ["dev-clean"], url) == download_libritts(root.parent, ["dev-clean"], url) == root
    assert mirror.offsets == [0, 100]
    assert list(root.parent.iterdir()) == [root]


def test_a_download_with_the_wrong_checksum_is_discarded(mirror, tmp_path):
    mirror.files["/60/dev-other.tar.gz"] = pack(libritts("dev-other"))
    with pytest.raises(VarstokError, match="checksum"):
        download_libritts(tmp_path / "data", ["dev-other"], f"{mirror.url}/60")
    assert [path.name for path in (tmp_path / "data").rglob("*")] == ["LibriTTS"]


@pytest.mark.filterwarnings("ignore:Python 3.14 will")
def test_unpacking_needs_no_filter_from_a_newer_python(mirror, tmp_path, monkeypatch):
    monkeypatch.setattr(tarfile, "data_filter", None)
    mirror.offer("/60/dev-clean.tar.gz", libritts("dev-clean"))
    root = download_libritts(tmp_path, ["dev-clean"], f"{mirror.url}/60")
    assert len(read_corpus(root).utterances) == 2 and (root / "LICENSE.txt").read_text() == "free"


def test_an_archive_cannot_write_outside_its_folder(mirror, tmp_path):
    mirror.offer("/60/dev-clean.tar.gz", libritts("dev-clean") | {"../../../stray.txt": "x"})
    with pytest.raises(VarstokError, match="outside the destination"):
        download_libritts(tmp_path / "data", ["dev-clean"], f"{mirror.url}/60")
    assert not list(tmp_path.rglob("stray.txt")) and not (tmp_path / "data/LibriTTS/dev-clean").exists()


def test_librispeech_and_its_mini_come_beside_a_broken_download_of_libritts(mirror, cli, tmp_path):
    mirror.offer("/60/dev-clean.tar.gz", libritts("dev-clean"))
    mirror.offer("/12/dev-clean.tar.gz", librispeech("dev-clean"))
    mirror.offer("/31/train-clean-5.tar.gz", librispeech("train-clean-5"))
    mirror.drops = 1
    assert cli("prepare", "libritts", "--out", tmp_path, "--subset", "dev-clean")[0] == 1
    status, root, _ = cli("prepare", "librispeech", "--out", tmp_path, "--subset=dev-clean", "--subset=train-clean-5")
    assert (status, root.strip()) == (0, str(tmp_path / "LibriSpeech"))
    assert [each.subset for each in read_corpus(root.strip()).utterances] == ["dev-clean", "train-clean-5"]
    with pytest.raises(VarstokError, match="has no subset dev; choose from"):
        download_librispeech(tmp_path, ["dev"], mirror.url)
    with pytest.raises(VarstokError, match="another corpus's root"):
        download_librispeech(tmp_path / "LibriTTS", ["dev-clean"], mirror.url)


def test_the_papers_list_comes_with_test_clean(mirror, cli, tmp_path, monkeypatch):
    mirror.offer("/60/test-clean.tar.gz", libritts("test-clean"))
    command, listed = ["prepare", "libritts", "--out", tmp_path, "--subset", "test-clean"], b"7_8_0_1 7_8_0_2\n"
    monkeypatch.setattr(download, "UNICATS_MD5", hashlib.md5(listed).hexdigest())
    with pytest.warns(UserWarning, match="test list: HTTP Error 404"):
        assert cli(*command)[0] == 0
    mirror.files["/list"] = b"<html>Sign in</html>"
    with pytest.warns(UserWarning, match="wrong checksum"):
        assert cli(*command)[0] == 0
    mirror.files["/list"] = listed
    assert cli(*command)[0] == 0
    [case] = read_test_list(tmp_path / "LibriTTS/testsetB_utt2prompt").cases
    assert (case.text, case.prompt_audio.stem) == ("Hello, you.", "7_8_0_2")
