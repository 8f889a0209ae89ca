import errno
import io
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from varstok import VarstokError
from varstok.audio import writing
from varstok.audio.labels import ChapterMark, Labels, Picture
from varstok.audio.reading import read_audio
from varstok.audio.writing import check_labels, write_audio

RATE = 24_000
TONE = 0.3 * np.sin(np.arange(3 * RATE) / 10)
TITLES = ["Café; a=b #1 \\ <i>", "Two\n[CHAPTER]\0", "é" * 300]
MARKS = tuple(map(ChapterMark, TITLES, [0, 18_000, 40_800], [18_000, 40_800, 3 * RATE]))


def picture(kind):
    content = io.BytesIO()
    Image.new("RGB", (31, 45), "red").save(content, kind)
    return Picture(content.getvalue(), kind, 31, 45)


@pytest.mark.parametrize("kind", ["jpeg", "png"])
@pytest.mark.parametrize("suffix", ["m4b", "m4a", "mp3", "opus", "flac", "wav", "aac"])
def test_labels_are_read_back(tmp_path, suffix, kind):
    path, cover = tmp_path / f"book.{suffix}", picture(kind)
    write_audio(path, TONE, RATE, synthetic=True, labels=Labels("Tom & Jerry", "Zoë", cover, MARKS))
    with av.open(path) as file:
        tags = {name.lower(): text for name, text in (file.metadata | file.streams.audio[0].metadata).items()}
        chapters = file.chapters()
        covers = [bytes(packet) for packet in file.demux() if packet.stream.type == "video" and packet.size]
    assert (tags["title"], tags["album"], tags["artist"]) == ("Tom & Jerry", "Tom & Jerry", "Zoë")
    assert "Synthetic speech" in tags["comment"]
    assert [each["metadata"]["title"] for each in chapters] == [TITLES[0], "Two [CHAPTER]", "é" * 62]
    assert [float(each["start"] * each["time_base"]) for each in chapters] == [0, 0.75, 1.7]
    assert covers == ([] if suffix in ("wav", "aac") else [cover.content])
    waveform, rate = read_audio(path)
    assert len(waveform) / rate == pytest.approx(3, abs=0.1) and waveform.std() == pytest.approx(TONE.std(), rel=0.1)


@pytest.mark.parametrize("suffix", ["flac", "opus"])
def test_chapter_marks_that_do_not_fit_are_refused(tmp_path, suffix):
    marks = tuple(ChapterMark(str(number), 48 * number, 48 * number + 48) for number in range(1001))
    with pytest.raises(VarstokError, match=r"^FLAC and Opus hold 1,000 chapter marks"):
        check_labels(suffix, RATE, Labels(chapters=marks))
    write_audio(tmp_path / f"a.{suffix}", TONE, RATE, labels=Labels(chapters=marks[:1000]))
    with av.open(tmp_path / f"a.{suffix}") as file:
        assert len(file.chapters()) == 1000


def test_a_cover_that_pyav_cannot_write_is_refused_by_the_check(monkeypatch):
    check_labels("m4b", RATE, labels := Labels(cover=picture("png")))
    monkeypatch.setattr(writing, "_add_cover", lambda container, _: container.absent)
    with pytest.raises(VarstokError, match=r"a cover.*upgrade av"):
        check_labels("m4b", RATE, labels)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("room", [0, 9000])
@pytest.mark.parametrize("suffix", ["m4b", "mp3", "opus", "flac", "wav", "aac"])
def test_a_full_disk_is_one_error_and_prints_nothing(tmp_path, monkeypatch, capfd, suffix, room):
    class Full(io.FileIO):
        def write(self, content):
            if self.tell() + len(content) > room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content)

    monkeypatch.setattr(Path, "open", lambda path, mode: io.BufferedWriter(Full(path, "w"), 512))
    with pytest.raises(VarstokError, match="No space left"):
        write_audio(tmp_path / f"a.{suffix}", TONE, RATE)
    assert capfd.readouterr().err == "" and not [*tmp_path.iterdir()]
