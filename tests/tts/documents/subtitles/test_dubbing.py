import json

import numpy as np
import pytest
import soundfile

from varstok_tts import Synthesizer, speak_file
from varstok_tts.documents.subtitles.cues import clock

LINE = "We walked down to the river."
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def natural(tts):
    timings = tts.speak_timed(LINE, seed=0)[1]
    return timings[-1].end - timings[0].start


@pytest.fixture
def dubbed(tts, tmp_path):
    def dub(*cues):
        blocks = (f"{clock(start)} --> {clock(end)}\n{text}\n\n" for start, end, text in cues)
        (tmp_path / "a.vtt").write_text("WEBVTT\n\n" + "".join(blocks), encoding="utf-8")
        speak_file(tts, tmp_path / "a.vtt", tmp_path / "a.wav", subtitles=tmp_path / "a.json")
        loud = np.flatnonzero(soundfile.read(tmp_path / "a.wav")[0]) / tts.sample_rate
        stretches = [(run[0], run[-1]) for run in np.split(loud, np.flatnonzero(np.diff(loud) > 0.5) + 1)]
        return stretches, json.loads((tmp_path / "a.json").read_text()), soundfile.info(tmp_path / "a.wav").duration

    return dub


def test_each_cue_is_spoken_at_its_time_and_faster_only_if_it_must_be(dubbed, natural):
    tight = natural / 1.1
    stretches, words, seconds = dubbed((1, 6, f"<i>{LINE}</i>"), (6, 7, "♪"), (20, 20 + tight, LINE), (30, 33, "$5"))
    assert [start for start, _ in stretches] == pytest.approx([1, 20, 30], abs=0.03) and seconds == 33
    assert [word["text"] for word in words] == [*LINE.split(), *LINE.split(), "$5"]
    assert [words[place]["start"] for place in (0, 6, 12)] == pytest.approx([1.04, 20.04, 30.04], abs=0.02)
    assert words[5]["end"] - words[0]["start"] == pytest.approx(natural, abs=0.003)
    assert 20 + tight - 0.1 < stretches[1][1] <= 20 + tight


def test_a_dub_lasts_until_its_last_cue_ends_even_if_that_has_no_words(dubbed):
    with pytest.warns(UserWarning, match="1 sound description"):
        stretches, _, seconds = dubbed((0, 2, "Hello."), (5, 9, "(applause)"))
    assert len(stretches) == 1 and seconds == 9


def test_a_cue_that_cannot_fit_is_named_and_no_word_is_lost(dubbed, natural):
    with pytest.warns(UserWarning) as warned:
        _, words, _ = dubbed((1, 1.3, LINE), (1.3, 6, "No."), (9, 11, "Yes."))
    misfit, delayed = (str(each.message) for each in warned)
    assert misfit.startswith("the cue at 00:00:01.000 does not fit")
    assert delayed.startswith("the cue at 00:00:01.300 starts")
    assert float(delayed.split()[5]) == pytest.approx(words[6]["start"] - 1.34, abs=0.02)
    assert words[5]["end"] - words[0]["start"] == pytest.approx(natural / 1.3, abs=0.01)
    assert words[5]["end"] < words[6]["start"] < words[5]["end"] + 0.1
    assert words[7]["start"] == pytest.approx(9.04, abs=0.02)


def test_a_cue_in_another_script_is_named_and_left_silent(dubbed):
    with pytest.warns(UserWarning, match="skipped the cue at 00:00:00.000"):
        stretches, _, _ = dubbed((0, 1, "Привет"), (2, 4, "Hello."))
    assert [round(start) for start, _ in stretches] == [2]


def test_the_command_dubs_and_keeps_its_input(cli, tmp_path):
    (film := tmp_path / "film.srt").write_text("1\n00:00:02,000 --> 00:00:04,000\nHello.\n")
    assert cli("speak", "--text-file", film, "--out", tmp_path / "a.flac")[0] == 0
    audio, rate = soundfile.read(tmp_path / "a.flac")
    assert len(audio) == 4 * rate and not audio[: 2 * rate].any() and audio[2 * rate : 3 * rate].std() > 0.01
    status, _, error = cli("speak", "--text-file", film, "--out", tmp_path / "a.flac", "--subtitles", film)
    assert status and "is an input too" in error and "00:00:02,000" in film.read_text()


def test_a_model_with_no_duration_predictor_dubs_too(paper_parts, clips, tmp_path):
    (tmp_path / "a.srt").write_text("1\n00:00:02,000 --> 00:00:09,000\nOh no.\n")
    tts = Synthesizer(paper_parts)
    speak_file(
        tts,
        tmp_path / "a.srt",
        tmp_path / "a.wav",
        tts.voice(clips[1], "He was not an ill man."),
        subtitles=tmp_path / "a.json",
    )
    assert [(each["text"], each["start"]) for each in json.loads((tmp_path / "a.json").read_text())] == [("Oh no.", 2)]
