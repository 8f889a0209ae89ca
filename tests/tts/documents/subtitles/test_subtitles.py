import json
from itertools import pairwise

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import Timing, write_subtitles
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.documents.subtitles.reading import read_cues
from varstok_tts.documents.subtitles.writing import lay_out

SUBRIP = """2
00:00:03,000 --> 00:00:04,5 X1:10 X2:20
{\\an8}<font color="red">- Hi,</font> <i>you</i>.
- 1 < 2 &amp; 3 > 2

1
0:00:01.250-->0:00:02.000
1999

3
00:00:05,000 --> 00:00:06,000
♪ ♪
4
01:00:07,000 --> 01:00:08,000
From 10:30 to 11:30,

a --> b.
"""
WEBVTT = """WEBVTT - a film
Kind: captions

STYLE
::cue { color: red }

first
00:01.250 --> 00:02.000 align:start
<c.loud>19<00:00:01.500>99</c>

NOTE not to be read,
nor this

a name
00:00:03.000 --> 00:00:04.500
<v Ann>Hi, <ruby>you<rt>yoo</rt></ruby>.</v>
1 &lt; 2 &amp; 3 &gt; 2

01:00:07.000 --> 01:00:08.000
From 10:30 to 11:30,&nbsp;a --&gt; b.
"""
CUES = [Cue("1999", 1.25, 2), Cue("Hi, you. 1 < 2 & 3 > 2", 3, 4.5), Cue("From 10:30 to 11:30, a --> b.", 3607, 3608)]


def timed(text, step=0.3):
    return [Timing(word, number * step, (number + 1) * step) for number, word in enumerate(text.split())]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("a.srt", SUBRIP), ("a.vtt", WEBVTT), ("b.srt", WEBVTT)])
def test_cues_are_read_in_order_without_tags(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    assert read_cues(tmp_path / name) == CUES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Only words.", "no cues"),
        ("1\n00:00:01,000 --> 00:00:0x,000\nHi.", "line 2: cannot read"),
        ("1\n00:00:01,000 - 00:00:02,000\nHi.", "line 2: cannot read"),
        ("1\n00:00:02,000 --> 00:00:01,000\nHi.", "line 2: .*ends before"),
        ("1\n99:00:01,000 --> 99:00:02,000\nHi.", "24 hours"),
        ("1\n00:00:01,000 --> 00:00:02,000\n" + "word " * 300, "1,000 characters"),
    ],
)
def test_bad_cues_are_refused(tmp_path, text, cause):
    (tmp_path / "a.srt").write_text(text)
    with pytest.raises(VarstokError, match=cause):
        read_cues(tmp_path / "a.srt")


@given(
    st.lists(st.tuples(st.text("ab,. ", min_size=1, max_size=120), st.floats(0, 1), st.floats(0.05, 3)), max_size=30)
)
def test_cues_are_readable_and_keep_every_character(entries):
    timings, now = [], 0
    for text, gap, length in entries:
        timings.append(Timing(text, now + gap, now := now + gap + length))
    cues = list(lay_out(timings))
    assert "".join("".join(cue.text for cue in cues).split()) == "".join("".join(each.text for each in timings).split())
    assert all(cue.text.count("\n") < 2 and max(map(len, cue.text.split("\n"))) <= 42 for cue in cues)
    assert all(0 < cue.end - cue.start <= 7 for cue in cues)
    assert all(first.end <= second.start + 1e-9 for first, second in pairwise(cues))


def test_cues_break_at_sentences_and_then_at_clauses():
    long = timed("When the rain had stopped at last, Dr. Lee opened the door, and she walked slowly down to the river.")
    cues = lay_out([Timing("Yes.", -3, -2.8), *long])
    assert [(cue.text, round(cue.start, 1), round(cue.end, 1)) for cue in cues] == [
        ("Yes.", -3, -2),
        ("When the rain had stopped at last,\nDr. Lee opened the door,", 0, 3.6),
        ("and she walked slowly down to the river.", 3.6, 6),
    ]


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_a_player_shows_markup_as_text(tmp_path, suffix):
    text = "<b>é</b> &lt; 0:01 --> 0:02 {\\an8}"
    write_subtitles(path := tmp_path / f"a.{suffix}", [Timing(text, 3661.5, 3663.0)])
    with av.open(path) as file:
        (packet,) = [packet for packet in file.demux() if packet.size]
        assert (packet.pts, packet.duration) == (3_661_500, 1500)
        shown = packet.decode()[0].ass.decode().split(",", 8)[8]
    assert shown.replace("\u2060", "").replace("\\{{}", "{").startswith(text.removesuffix("\\an8}"))


@pytest.mark.parametrize("suffix", ["srt", "vtt", "json"])
def test_subtitles_replace_only_subtitles(tmp_path, suffix):
    (path := tmp_path / f"a.{suffix}").write_text('[{"text": "my notes"}]')
    with pytest.raises(VarstokError, match="force"):
        write_subtitles(path, timed("Go."))
    write_subtitles(path, timed("Go."), force=True)
    path.write_text(path.read_text().replace("Go", "Oh"))
    write_subtitles(path, timed("No."))
    assert "No." in path.read_text()


def test_the_command_writes_what_python_gets(cli, tts, tmp_path):
    arguments = ["speak", "--text", "It costs $5.", "--out", tmp_path / "a.m4a", "--subtitles"]
    timings = tts.speak_timed("It costs $5.", seed=0)[1]
    assert cli(*arguments, tmp_path / "a.json")[0] == cli(*arguments, tmp_path / "a.srt")[0] == 0
    assert [Timing(**each) for each in json.loads((tmp_path / "a.json").read_text())] == timings
    assert read_cues(tmp_path / "a.srt") == [Cue("It costs $5.", timings[0].start, pytest.approx(timings[-1].end))]
