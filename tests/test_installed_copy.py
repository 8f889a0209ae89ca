"""The `varstok` program of this environment, run away from the checkout. `.ci/environment` runs it on a wheel."""

import subprocess
import sysconfig
from pathlib import Path

import av
import numpy as np
from epubs import CHAPTERS, epub_files, picture, write_epub

from varstok.audio.reading import read_audio
from varstok.audio.writing import write_audio


def test_it_speaks_from_an_m4a_and_writes_an_m4b_with_a_cover(tts, clips, tmp_path):
    write_audio(tmp_path / "phone.m4a", *read_audio(clips[0]))
    write_epub(tmp_path / "book.epub", epub_files())
    program = Path(sysconfig.get_path("scripts"), "varstok")
    command = [program, "speak", "--text-file", "book.epub", "--prompt", "phone.m4a", "--out", "book.m4b"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    with av.open(tmp_path / "book.m4b") as book:
        assert [each["metadata"]["title"] for each in book.chapters()] == [title for title, _ in CHAPTERS]
        assert bytes(next(book.demux(video=0))) == picture()
    waveform, rate = read_audio(tmp_path / "book.m4b")
    assert len(waveform) > 4 * rate and waveform.std() > 0.003
    expected = tts.speak(CHAPTERS[0][1], tmp_path / "phone.m4a", seed=0)
    loudness = [each[: len(expected)].unfold(0, 480, 480).std(1) for each in (waveform, expected)]
    assert np.corrcoef(*loudness)[0, 1] > 0.95
