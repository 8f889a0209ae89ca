import re
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts.text import normalizer, streaming
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup import directions
from varstok_tts.text.splitting import NoWords, split_text
from varstok_tts.text.streaming import split_stream

LINES = Path(__file__).with_name("readings.txt").read_text(encoding="utf-8").splitlines()
PROSE = [line.partition("  =>")[0] for line in LINES if "  =>" in line]
MARKUP = [
    "<think>First. Then ```\n\nmore. </think>Yes",
    "Well. <reasoning>One.\n\nTwo. </reasoning> Done",
    "Run it:\n\n```python\nx = 1. \n\n<b>Bold</b> [a](b). # Done. \n```\n\nNext",
    "Type `<think>. Now` and ``a`. <i>b</i> ``",
    'See [the docs. Here](https://a.org/b_(c) "A title. Yes") now',
    "See [the docs][guide]. They help.\n\n[guide]: https://a.org 'A guide. Read it'\n\nBye",
    "Type your <address> in the <head>. Then <b> go </b> on. <p> some more. Yes </p>",
    "Ann [10], Bob [12]. Rated ⭐⭐⭐. [Whisper] is new. It holds [3]. [laughs] So",
    "Peace came [1]. It held.\n\n[1]: https://a.org\n\nBye",
    "<answer>Hello. You are right. </answer> Press <Enter>. Go",
    '<img alt="A cat. A dog." src="a.png"> <!-- No. \n\nNever. --> Seen',
    "So $$x = 1. \\quad y^2$$ and \\(a. b\\) or $\\text{e.g. } z$ hold. It is $5. Not 6$",
    "# Title\n\n1. First\n2. Second. More\n\n- **Bold. Words** here\n- ==Marked. Words== too",
    "| Plan | Pro |\n|---|---|\n| Export. Now | ✅ |\n| Sync | ❌ | extra. Cell |\n",
    "Name: John\r\nAge: 30\r\n\r\nGreat job 👍 See you 😀",
    'Wait. [pause: 1. s] Go. <break time="800ms"/> Stop [pause] now',
    "It is in the US. GO HOME. No. 5 won. Wait... and see. Wait. . . no",
    "It was self-\nmade. Caf&eacute; &amp; tea 【1†a. b】",
]


def pieces_of(texts, **options):
    pieces = []
    for passage in split_stream(texts, **options):
        if ended := passage.previous:
            pieces[-1] = replace(pieces[-1], pause=ended.pause, silence_after=ended.silence_after)
        pieces += passage.pieces
    return pieces


def words_of(pieces):
    return re.findall(r"[\w']+", " ".join(piece.text for piece in pieces))


def said_before_the_end(text, **options):
    said = []

    def texts():
        yield from text
        raise EOFError

    with pytest.raises(EOFError):
        for passage in split_stream(texts(), **options):
            said += [piece.text for piece in passage.pieces]
    return " ".join(said)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(st.data())
def test_a_text_that_is_cut_anywhere_has_the_words_of_the_whole(data):
    part = st.tuples(st.sampled_from(PROSE) | st.sampled_from(MARKUP), st.sampled_from([" ", ". ", "! ", "\n", "\n\n"]))
    text = "".join(map("".join, data.draw(st.lists(part, min_size=1, max_size=5)))) + "Bye."
    cuts = sorted(data.draw(st.lists(st.integers(0, len(text)), min_size=len(text) // 20, max_size=len(text))))
    texts = [text[start:end] for start, end in pairwise([0, *cuts, len(text)])]
    assert words_of(pieces_of(texts)) == words_of(split_text(text))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_known_text_given_letter_by_letter_has_its_words():
    for text in [*MARKUP, *(each for each in PROSE if re.search(r"[.?!]\S* ", each))]:
        assert words_of(pieces_of(text)) == words_of(split_text(text)), text


def test_pieces_pauses_and_spelling_are_those_of_the_whole_text():
    long = "When the rain had stopped, " * 12
    text = f'[pause:1s] Dr. Lee paid $3.50. "Why?" I ask.\n\n{long}we left. [pause:2s] Go!\n- Tea\n- Milk [pause]'
    assert pieces_of(text) == split_text(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Hello there. ", "hello there."),
        ("Ready? Then", "ready?"),
        ("It costs $3.", ""),
        ("It costs $3.50. ", "it costs three dollars and fifty cents."),
        ("Ask Dr. ", ""),
        ("No. ", ""),
        ("No. It is ", "no."),
        ("**Sure!** I can ", "sure!"),
        ("# Title\n\n", "title"),
        ("- Milk\n- Eggs\n", "milk"),
        ("Great job 👍 See you ", "great job."),
        ("<think>Let me see. Yes. ", ""),
        pytest.param(f"<think>{'Let me see. ' * 500}</think>Hello there. ", "hello there.", id="long thought"),
        ("Hello there. <think>Let me see. ", "hello there."),
        ("Type `<think>` there. ", "type think there."),
        ("Press <Enter>. Then wait. ", "press enter. then wait."),
        ("<answer>Go. Then wait. ", ""),
    ],
)
def test_a_sentence_is_given_out_as_soon_as_it_is_sure(text, said):
    assert said_before_the_end(text) == said


def test_a_lexicons_phrase_may_span_a_sentences_end():
    lexicon, text = Lexicon({"Yahoo! Mail": "the mail"}), "Open Yahoo! Mail now. Yahoo! It works."
    assert pieces_of(text, lexicon=lexicon) == split_text(text, lexicon=lexicon)


def test_a_script_without_spaces():
    assert said_before_the_end("你好。世界。再", as_written=True) == "你好。 世界。"


def test_the_answer_after_a_thought_that_nothing_opened_is_whole():
    assert words_of(pieces_of("Let me see. It is</think>Let me help. Bye.")) == "let me see let me help bye".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("", "The rain had stopped. "),
        ("", "the rain had stopped. "),
        ("", "THE RAIN HAD STOPPED. "),
        ("", '"The rain had stopped." '),
        ("", "“Has it stopped?” she asked. "),
        ("", "- The rain had stopped\n"),
        ("```\n", "The <b>rain</b> had stopped.\n"),
        ("| A | B |\n|---|---|\n", "| rain | stopped | unread |\n"),
        ("[guide]: https://a.org\n\n", "See [this][guide] today.\n\n"),
    ],
)
def test_a_long_text_is_not_read_again_from_its_start(monkeypatch, head, line):
    lengths, read = [], streaming.read_pieces
    monkeypatch.setattr(streaming, "read_pieces", lambda text, **rest: lengths.append(len(text)) or read(text, **rest))
    assert pieces_of([head, *[line] * 30]) == split_text(head + line * 30)
    assert max(lengths) < 300


@pytest.mark.parametrize(
    ("head", "line", "most"),
    [('"', "It had stopped. ", 20), ("", "IT HAD STOPPED. ", 20), ("", "it had stopped and we left ", 320)],
)
def test_speech_lags_a_bounded_way_behind_the_text(monkeypatch, head, line, most):
    lengths, read = [], streaming.read_pieces
    monkeypatch.setattr(streaming, "read_pieces", lambda text, **rest: lengths.append(len(text)) or read(text, **rest))
    text, lag, pieces = head + line * 45, 0, []
    for passage in split_stream(re.findall(r"\S+ ", text), 60):
        lag += len(passage.text)
        assert lag <= most
        lag -= sum(len(piece.written) + 1 for piece in passage.pieces)
        pieces += [piece.text for piece in passage.pieces]
    assert pieces == [piece.text for piece in split_text(text, 60)] and max(lengths) < 480


def test_warnings_come_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pieces_of("Bonjour, je suis dans la maison 你好. Elle est avec nous. Il est dans le jardin.")
    assert ["你好" in str(each.message) for each in caught] == [True, False] and "French" in str(caught[1].message)


def test_what_a_whole_text_is_refused_for_is_refused(monkeypatch):
    monkeypatch.setattr(normalizer, "MAX_CHARACTERS", 100)
    monkeypatch.setattr(directions, "MAX_TOTAL_SECONDS", 25)
    assert len(pieces_of(["Go now. [pause:8s] "] * 3)) == 3
    with pytest.raises(NoWords):
        pieces_of(["... ", "👍"])
    for texts, message in [
        ([], "empty"),
        (["Hi. ", None], "NoneType"),
        (["你好。", "世界。"], "script"),
        (["Go now. "] * 13, "100 characters"),
        (["Go now. [pause:8s] "] * 4, "add up"),
        (["Go now. ", "[pause:8s] ", "[pause:8s] "], "16 s"),
    ]:
        with pytest.raises(VarstokError, match=message):
            pieces_of(texts)
