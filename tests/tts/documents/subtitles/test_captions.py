"""Subtitle files as programs and people really write them."""

import warnings

import pytest

from varstok import VarstokError
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.documents.subtitles.reading import read_cues

ONE, TWO, THREE = (f"00:00:0{second},000 --> 00:00:0{second + 1},000" for second in (1, 2, 3))
BOTH = [Cue("Stop.", 1, 2), Cue("Go.", 2, 3)]
EVENTS = "[Events]\nFormat: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
TTML = '<?xml version="1.0"?>\n<tt xmlns="http://www.w3.org/ns/ttml"><body><div>{}</div></body></tt>'
pytestmark = pytest.mark.filterwarnings("ignore:left unread")


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="a.srt", cast=()):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_cues(tmp_path / name, cast=cast)

    return from_text


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.srt", f"7\n\n\n{ONE}\n\n\nStop.\n\n\n8\n\n\n{TWO}\n\n\nGo."),
        ("a.srt", f"#1\n{ONE}\nStop.\n\n2)\n{TWO}\nGo."),
        ("a.srt", f"1 {ONE} Stop.\n2 {TWO} X1:3 X2:9 Go."),
        ("a.srt", "00:00:00,1000 --> 00:00:01,1000\nStop.\n\n00:00:02,000 --> 00:00:02,1000\n<blink>Go.</blink>"),
        ("a.vtt", f"WEBVTT\n\n{ONE} line:0\n<v\tDr Lee>Stop.\n\n{TWO}\n< i >Go.< / i >"),
        ("a.vtt", f"WEBVTT\n\n{ONE}\n<ruby>Stop<rt.small><b>halt</b></rt></ruby>.\n\n{TWO}\n<ruby>Go.<rt lang>run"),
        ("a.sbv", "0:00:01.000,0:00:02.000\nStop.\n\n0:00:02.000,0:00:03.000\n>> Go."),
        (
            "a.ass",
            EVENTS
            + "Dialogue: 0,0:00:01.00,0:00:02.00,A,Ann,0,0,0,,{\\i1}Stop.{a remark}\n" * 2
            + "Dialogue: 1,0:00:01.00,0:00:02.00,Glow,,0,0,0,,Stop.\n"
            + "Comment: 0,0:00:01.00,0:00:02.00,A,,0,0,0,,No.\n"
            + "Dialogue: 0,0:00:02.00,0:00:03.00,A,,0,0,0,,{\\p2\\pos(1,2)}m 0 0{\\b1} l 9 9{\\pbo3} l 1 1{\\p0}\\NGo.",
        ),
        (
            "a.xml",
            TTML.format('<p begin="1s" dur="1s"><span>Stop.</span></p><p begin="00:00:02" end="3s"><br/>Go.</p>'),
        ),
    ],
)
def test_each_layout_gives_the_same_cues(read, name, text):
    assert read(text, name) == BOTH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TTML.format('<p begin="10t" end="20t">Go.</p>'), "TTML.*convert"),
        (TTML.format('<p begin="1s" end="2s">Go.</p><div><p begin="3s" end="4s">No.</p></div>'), "TTML.*nested"),
        (f"{ONE}\nStop.\n\n5\nLost its times.\n\n{TWO}\nGo.", "line 4: the cue has no times"),
        ("[Events]\nFormat: Start, End, Text\nDialogue: 0:00:01.00,0:00:02.00,Go.", "SubStation.*convert"),
    ],
)
def test_what_would_lose_a_cue_is_refused_by_name(read, text, cause):
    with pytest.raises(VarstokError, match=cause):
        read(text)


def test_text_with_no_times_joins_no_cue(read):
    with pytest.warns(UserWarning, match="no times at line 4"):
        assert read(f"{ONE}\nStop.\n\nRipped by Bo.\n\n{TWO}\nGo.") == BOTH


def test_rolling_lines_are_said_once_and_repeated_ones_again(read):
    rolling = f"{ONE}\nwe set out\n\n{TWO}\nwe set\xa0 out\nat dawn\n\n{THREE}\nat dawn\nat dawn"
    assert read(rolling) == [Cue("we set out", 1, 2), Cue("at dawn", 2, 3), Cue("at dawn", 3, 4)]
    assert [cue.text for cue in read(f"{ONE}\nNo!\n\n{TWO}\nNo!\n\n{THREE}\nNo!")] == ["No!"] * 3


@pytest.mark.parametrize(
    ("shown", "said"),
    [
        ("(door slams)\nWho is it?", "Who is it?"),
        ("[Ann, over\nthe radio] Come in. [static] Over.", "Come in. Over."),
        ("- MAN 2 (whispering): Down!\n- DR. LEE:\nWhy? (SIGHS)", "Down! Why?"),
        ("Ann: Ready?\nBo: Yes.", "Ready? Yes."),
        ("Remember: it is (almost) 10:30.", "Remember: it is (almost) 10:30."),
        ("Ask for [Ice Lance] and the [door slams] key.", "Ask for [Ice Lance] and the key."),
        ("BO: [Door Slams] Set it to [1, 5].", "Set it to [1, 5]."),
        ("we went to the [Music] shop", "we went to the shop"),
        ("-Your age?\n-40.", "Your age? 40."),
        ("-40 is very cold.", "-40 is very cold."),
    ],
)
def test_sounds_labels_and_dashes_are_not_said(read, shown, said):
    assert read(f"{ONE}\n{shown}\n\n{TWO}\n[music]") == [Cue(said, 1, 2), Cue("", 3, 3)]


def in_turn(lines):
    return "".join(f"00:00:{n:02},000 --> 00:00:{n + 1:02},000\n{line}\n\n" for n, line in enumerate(lines))


@pytest.mark.parametrize(
    "lines",
    [
        ["Recipe: mix the flour.", "Verdict: guilty.", "Recipe: add salt."],
        ["Recipe: Mix the flour.", "Verdict: Guilty."],
        ["Tuesday: We rest.", "Friday: We sail.", "Tuesday: We land."],
        ["VERDICT: GUILTY.", "WANTED: a cook.", "ALERT: Get down."],
        ["Height: 40 feet.", "Width: 9 feet.", "Height: 12 feet."],
        ["Man: the animal that cooks.", "He said this: Go."],
    ],
)
def test_a_word_before_a_colon_is_read_unless_it_is_surely_a_speaker(read, lines):
    assert [cue.text for cue in read(in_turn(lines))] == lines


def test_those_who_take_turns_are_speakers_and_other_words_beside_them_are_not(read):
    lines = ["Ülkü: Look.", "Zed: Where?", "Verdict: Guilty.", "Ülkü: There.", "Zed: Oh.", "Zed: and here."]
    said = ["Look.", "Where?", "Verdict: Guilty.", "There.", "Oh.", "and here."]
    assert [cue.text for cue in read(in_turn(lines))] == said


def test_only_the_attribute_of_ttml_is_a_duration(read):
    assert read(TTML.format('<p begin="1s" dur = "1s">Set dur = 3.</p>')) == [Cue("Set dur = 3.", 1, 2)]


AGENTS = (
    '<tt xmlns="http://www.w3.org/ns/ttml" xmlns:m="http://www.w3.org/ns/ttml#metadata"><head><metadata>'
    '<m:agent xml:id="a1"><m:name>Zoë</m:name></m:agent></metadata></head><body><div>'
    '<p begin="1s" end="2s" m:agent="a1">Stop.</p><p begin="1s" end="2s" m:agent="bo">Why?</p>'
    '<p begin="2s" end="3s">Go.</p></div></body></tt>'
)


@pytest.mark.parametrize(
    "text",
    [
        f"{ONE}\nZOË: Stop.\nbo (softly): Why?\n\n{TWO}\nGo.",
        f"{ONE}\n- [Zoë, by radio] Stop.\n- (BO)\nWhy?\n\n{TWO}\nCAPTAIN: Go.",
        f"WEBVTT\n\n{ONE}\n<v.loud Zo&euml;>Stop.</v> <v Bo>Why?\n\n{TWO}\n<v Cy>Go.",
        EVENTS
        + "Dialogue: 0,0:00:01.00,0:00:02.00,A,Zoë,0,0,0,,Stop.\nDialogue: 0,0:00:01.00,0:00:02.00,Bo,,0,0,0,,Why?\n"
        + "Dialogue: 0,0:00:02.00,0:00:03.00,Default,,0,0,0,,Go.",
        AGENTS,
    ],
)
def test_each_format_names_the_speakers_of_a_cast(read, text):
    assert read(text, cast=["Zoë", "Bo"]) == [Cue("Stop.", 1, 2, "Zoë"), Cue("Why?", 1, 2, "Bo"), Cue("Go.", 2, 3)]


def test_a_speaker_goes_on_to_the_end_of_the_sentence(read):
    cues = read(in_turn(["Bo: We went out", "and it rained.", "Night fell.", "Bo: So we", "- Hush."]), cast=["Bo"])
    assert [cue.speaker for cue in cues] == ["Bo", "Bo", None, "Bo", None]


@pytest.mark.parametrize(
    ("shown", "said"),
    [
        ("Press [X] to jump.", "Press [X] to jump."),
        ("[Ice Lance] hits the wall.", "[Ice Lance] hits the wall."),
        ("[Door slams] and he left.", "and he left."),
        ("[Old Man] Sit down.", "Sit down."),
    ],
)
def test_a_bracket_is_read_if_it_is_a_key_or_the_subject(tmp_path, shown, said):
    (path := tmp_path / "a.srt").write_text(f"1\n00:00:01,000 --> 00:00:02,000\n{shown}\n")
    with warnings.catch_warnings(action="ignore"):
        assert [cue.text for cue in read_cues(path)] == [said]
