import re
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok_tts import normalize, pronounce
from varstok_tts.text import characters
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.markup import layout
from varstok_tts.text.splitting import split_text

MARKUP = r"""
    $ $$ \( \) \[ \] { } ^ _ | \frac \sqrt \text \sum \log \begin - ( ) [ ] ' x f 2 pi < > <think> </think> <sup> </sup>
    <p> <td> <!-- --> <a/> * ` ``` == # 1. &amp; &#57344; &#x ² [pause]
"""


def calls_in(function, *arguments):
    codes = []
    sys.setprofile(lambda frame, event, _: codes.append(frame.f_code if event == "call" else None))
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    return codes


@pytest.mark.parametrize(
    ("marked", "plain"),
    [
        ("<think>Let me plan.</think>Hello.", "Hello."),
        ("<think>\nOne\n\n- two\n</think>\n**Hi** [there](x).", "Hi there."),
        ("My plan.</think>Yes <REASONING>no</REASONING> sir", "Yes sir"),
        ("<think>never closed", "never closed"),
        ("<think>Plan:\n```py\nx\n</think>\nHello.", "Hello."),
        ("\n<Thinking>use `a, or [pause:99s]</Thinking>Run `it` now.", "Run it now."),
        ("Hello.<|im_end|>", "Hello."),
        ("H~2~O and 1<sup>1</sup>/<sub>2</sub> cups", "H2O and 1 1/2 cups"),
        ("==really==", "really"),
        ("It is ==very, very== good", "It is very, very good"),
        ("<h1>Title</h1><p>One<br>two</p><script>var six;</script><ul><li>ten</li></ul>", "Title\n\nOne two\n\nten"),
        ("<table><tr><td>one</td><td>two</td></tr><tr><td>six</td></tr></table>", "one, two\n\nsix"),
        ("<answer>Press <Enter> now</answer>", "Press Enter now"),
        ("one <!-- no --> two\n\n<!-- not\n\nthis --> six", "one two\n\nsix"),
        ("See [it][1] and ![a cat](x.png).\n\n[1]: http://a.b", "See it and a cat."),
        ("[Ann]: Hello", "Ann: Hello"),
        ("Title\n=====\n- [x] done\n• next", "Title\n\ndone\n\nnext"),
        ("Steps\n2. go\n3. stop", "Steps\n\ntwo, go\n\nthree, stop"),
        ("42.", "forty two."),
        (">5 people", "more than five people"),
        (">" * 30 + " deep", "deep"),
        ("    an indented\n    *book*", "an indented book"),
        ("&lt;em&gt; caf&eacute;&nbsp;noir &amp; tea", "em cafe noir and tea"),
        ("$$\nx\n=\n1\n$$", "X equals one"),
        ("won\ufffederful", "wonderful"),
        ("self\ufffeishly, long\ufffeing, high-\ner", "selfishly, longing, higher"),
        ("won\ufffe\nderful, ex\x02ample, hy\xad\nphen, well\ufffeknown", "wonderful, example, hyphen, well-known"),
    ],
)
def test_markup_is_read_as_a_reader_would_see_it(marked, plain):
    assert normalize(marked) == normalize(plain) != ""


@pytest.mark.parametrize("english", [True, False])
def test_a_formula_is_written_without_its_marks(english):
    assert [piece.written for piece in split_text("So $x_1 = 2$. Yes.", as_written=not english)] == [
        "So x_1 = 2.",
        "Yes.",
    ]


@given(st.lists(st.sampled_from([*MARKUP.split(), " ", "\n"]), max_size=14).map("".join))
def test_any_markup_gives_only_words_and_plain_marks(text):
    for each in (text, f"\\({text}\\)"):
        assert re.fullmatch(r"[A-Za-z'\-,.;:?! \n]*", normalize(each))


def test_a_formula_nested_very_deep_keeps_its_words():
    assert normalize("$$" + "{" * 900 + "x" + "}" * 900 + "$$") == "X"


@given(st.text("ab 1.,:()-+=!\n", max_size=30))
def test_prose_that_is_spared_the_parser_is_read_the_same(text):
    assert layout.paragraphs(f"{text}\n\n*end*") == layout.paragraphs(f"{text}\n\nend")


def test_a_text_is_cleaned_once():
    lexicon = Lexicon({"café": "/kæfeɪ/"})
    assert calls_in(pronounce, "A “café”, **or** two.\n\nClose it.", lexicon).count(characters.clean.__code__) == 1


@pytest.mark.parametrize("opener", ["$", "$a ", "\\(", "<", '<a b="', "<!--", "<think>", "[", "[a](", "[pause:"])
def test_work_is_linear_in_marks_that_are_never_closed(opener):
    split_text(f"go {opener * 5}")
    short, long = (len(calls_in(split_text, f"go {opener * count}")) for count in (200, 800))
    assert long < 4.6 * short
