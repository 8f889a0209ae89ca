"""A cast and retakes, in books and dubs."""

import json

import numpy as np
import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.codecs.source_filter.signal.layout import REFERENCE_PITCH
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer, Timing, pronounce, speak_file, write_subtitles
from varstok_tts.documents.books import book as books
from varstok_tts.documents.sources import chosen, read_document
from varstok_tts.documents.subtitles.reading import read_cues
from varstok_tts.text.splitting import split_text

CAST = {"Ann": "soprano", "Bo": "bass"}
SCRIPTS = {
    "a.md": '# Rain\n\n**ANN:** Come in.\n\n# Sun\n\n<voice name="bo">Not now.</voice>',
    "a.html": "<h1>Rain</h1><p><b>ANN:</b> Come in.<h1>Sun</h1><p>Bo: Not now.",
    "a.vtt": "WEBVTT\n\n00:00.000 --> 00:02.000\nRain\n\n00:02.000 --> 00:04.000\n<v Ann>Come in.\n\n"
    "00:04.000 --> 00:09.000\nSun\nBO: Not now.",
}


def pitch(tts, audio, start, end):
    """The median of the words, in hertz."""
    octaves, voiced = track_pitch(
        torch.tensor(audio[round(start * tts.sample_rate) : round(end * tts.sample_rate)]).float()
    )
    return REFERENCE_PITCH * 2 ** float(octaves[voiced > 0.5].median())


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_line_is_said_by_its_own_voice_without_its_label(cli, tts, tmp_path, name):
    (tmp_path / name).write_text(SCRIPTS[name])
    cast = [word for each in CAST.items() for word in ("--cast", "=".join(each))]
    speak = ["speak", "--text-file", tmp_path / name, *cast]
    assert cli(*speak, "--out", tmp_path / "a.wav", "--subtitles", tmp_path / "a.json")[0] == 0
    words, audio = json.loads((tmp_path / "a.json").read_text()), soundfile.read(tmp_path / "a.wav")[0]
    said = [("Rain", None), ("Come", "Ann"), ("in.", "Ann"), ("Sun", None), ("Not", "Bo"), ("now.", "Bo")]
    assert [(each["text"], each.get("speaker")) for each in words] == said
    ann, bo = (pitch(tts, audio, words[first]["start"], words[first + 1]["end"]) for first in (1, 4))
    assert bo < 140 and ann > 180
    assert cli(*speak, "--print-text")[1].split("\n\n") == ["rain", "Ann: come in.", "sun", "Bo: not now.\n"]


@pytest.mark.parametrize(
    ("name", "cast", "cause"),
    [
        ("a.md", ["Ann=alto", "Bo=bass", "Cy=alto"], "no line is given to 'Cy'"),
        ("a.vtt", ["Anne=alto"], "no line is given to 'Anne'"),
        ("a.md", ["Ann=alto"], "in the chapter \"Sun\", the voice 'bo' is not in the cast"),
        ("a.md", ["Ann=alto", "ANN=bass"], "twice"),
        ("a.md", ["Ann"], "Anna=alto"),
    ],
)
def test_a_bad_cast_is_refused_before_a_model_is_loaded(cli, tmp_path, monkeypatch, name, cast, cause):
    monkeypatch.delattr(Synthesizer, "load")
    (tmp_path / name).write_text(SCRIPTS[name])
    options = [f"--cast={each}" for each in cast]
    status, _, error = cli("speak", "--text-file", tmp_path / name, *options, "--out", tmp_path / "a.wav")
    assert status and cause in error and error.count("\n") == 1


def test_a_recording_of_the_cast_is_never_replaced(tts, clips, tmp_path):
    (tmp_path / "ann").mkdir()
    (recording := tmp_path / "ann/1.flac").write_bytes(clips[0].read_bytes())
    (tmp_path / "a.txt").write_text("Ann: Go.")
    with pytest.raises(VarstokError, match="is an input"):
        speak_file(tts, tmp_path / "a.txt", recording, cast={"Ann": tmp_path / "ann"}, force=True)


def test_a_new_voice_for_one_name_redoes_only_its_chapters(tts, tmp_path):
    def files(**options):
        speak_file(tts, tmp_path / "a.md", tmp_path / "out", format="wav", **options)
        return [(path.stat().st_ino, path.read_bytes()) for path in sorted(tmp_path.glob("out/0*"))]

    (tmp_path / "a.md").write_text(SCRIPTS["a.md"])
    (rain, sun), recast = files(cast=CAST), CAST | {"Bo": "tenor"}
    assert files(cast=recast, chapters="1") == [rain, sun]
    assert files(cast=recast)[0] == rain and files(cast=recast)[1][1] != sun[1]


@pytest.mark.parametrize(
    "text",
    [
        "Ann: One cat. Two dogs. Some hens. Five cows.\nBo: More pigs. Nine rams.\nAnn: Last bird.\n\nThe end.",
        "Ann:\n\nOne cat and two dogs.\n\nThey left.\n\nBo:\n\nMore pigs and rams.\n\nThe end.",
        '<voice name="Ann">One cat.\n\n# Two\n\nSome hens came.\n\n# Three\n\nCows.</voice>\n\nBo: Go.\n\nThe end.',
    ],
)
def test_a_speech_keeps_its_voice_across_the_cuts_of_a_book(tmp_path, monkeypatch, text):
    def speakers(*parts):
        pieces = [piece for part in parts if len(part.split()) > 1 for piece in split_text(part, cast=CAST)]
        return [(word, piece.speaker) for piece in pieces for word in piece.written.split()]

    (tmp_path / "a.md").write_text(text)
    for limit in (30, 36, 48):
        monkeypatch.setattr(books, "PART_CHARACTERS", limit)
        parts = [part for each in chosen(read_document(tmp_path / "a.md"), None, CAST).chapters for part in each.parts]
        assert len(parts) > 1 and speakers(*parts) == speakers(text)


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles_name_each_speaker_and_can_be_dubbed_again(tmp_path, suffix):
    words = [("Well", "Tom & Al"), ("no.", "Bo"), ("Then", None), *((f"walk{n}", "Bo") for n in range(20))]
    write_subtitles(
        path := tmp_path / f"a.{suffix}", [Timing(text, n / 4, (n + 1) / 4, who) for n, (text, who) in enumerate(words)]
    )
    assert {"srt": "Tom & Al: Well", "vtt": "<v Tom &amp; Al>Well"}[suffix] in path.read_text()
    assert max(len(line.removeprefix("<v Bo>")) for line in path.read_text().splitlines()) <= 42
    cues = read_cues(path, cast=["Tom & Al", "Bo"])
    assert [(word, cue.speaker) for cue in cues for word in cue.text.split()] == words


def as_book(lines):
    return "a.html", "<h1>One</h1><p>" + " ".join(filter(None, lines))


def as_dub(lines):
    return "a.srt", "".join(
        f"00:00:{3 * n:02},000 --> 00:00:{3 * n + 3:02},000\n{line}\n\n" for n, line in enumerate(lines)
    )


@pytest.mark.parametrize("written", [as_book, as_dub])
def test_an_edit_or_a_retake_changes_only_its_own_sentence(tts, tmp_path, written):
    def heard(*lines):
        """The samples of each sentence, between the silences."""
        name, text = written(lines)
        (tmp_path / name).write_text(text)
        speak_file(tts, tmp_path / name, tmp_path / "a.wav")
        audio = soundfile.read(tmp_path / "a.wav", dtype="int16")[0]
        loud = np.flatnonzero(audio)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > 0.3 * tts.sample_rate) + 1)
        return [audio[run[0] : run[-1]].tobytes() for run in runs][-3:]

    first, second, again = heard("", "Go home.", "Sit down.", "Go home.")
    assert first != again and heard("It rains.", "Go home.", "Sit down.", "Go home.") == [first, second, again]
    retaken = heard("", "Go home.", "[take:2] Sit down.", "Go home.")
    assert retaken[::2] == [first, again] and retaken[1] != second


DIRECTED = (
    '<voice name="Bo" gender="male">A <sub alias="lead &amp; tin">Pb</sub> pot.</voice> [Nguyen](/wɪn/) has '
    '<phoneme alphabet="ipa" ph="pɪˈkɑːn">pecan</phoneme> pie, <say-as interpret-as="characters">who</say-as> says.'
)


@pytest.mark.parametrize(
    ("name", "frame"), [("a.html", "<p>{}"), ("a.srt", "1\n00:00:01,000 --> 00:00:09,000\n{}\n"), ("a.md", "{}")]
)
def test_voices_and_pronunciations_in_place_count_in_every_kind_of_file(cli, tmp_path, name, frame):
    (tmp_path / name).write_text(frame.format(DIRECTED), encoding="utf-8")
    status, printed, _ = cli("speak", "--text-file", tmp_path / name, "--cast", "Bo=bass", "--print-phonemes")
    pot, pie = pronounce("A lead & tin pot."), pronounce(DIRECTED.partition("</voice>")[2])
    assert (status, printed.strip().split("\n\n")) == (0, [f"Bo: {pot}", pie])
    assert pie.startswith("wˈɪn hɐz pɪkˈɑːn") and "dˈʌbəljˌuː" in pie


def test_a_voice_of_a_page_goes_across_chapters_and_tags_that_are_shown_are_words(cli, tmp_path):
    page = '<voice name="Bo"><h1>Rain</h1><p>Go <b>in</b>.<h1>Sun</h1></voice><p>&lt;sub alias="no">Al&lt;/sub>'
    (path := tmp_path / "a.html").write_text(page)
    assert [chapter.title for chapter in read_document(path).chapters] == ["Rain", "Sun"]
    *said, shown = cli("speak", "--text-file", path, "--cast", "Bo=bass", "--print-text")[1].split("\n\n")
    assert said == ["Bo: rain", "Bo: go in.", "Bo: sun"]
    assert shown.startswith("sub alias") and " al " in shown
