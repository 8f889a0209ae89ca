import io

import av
import numpy as np
import pytest
from PIL import Image

from varstok.audio.labels import ChapterMark, Labels, Picture
from varstok.audio.reading import read_audio
from varstok.audio.writing import write_audio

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
