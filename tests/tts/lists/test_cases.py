import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts.lists import cases as list_reading
from varstok_tts.lists.cases import Case, read_test_list


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")
    files = {
        "my clips/José.wav": "",
        "corpus/test/1/2/1_2_0_0.wav": "",
        "corpus/test/1/2/1_2_0_0.normalized.txt": "The prompt.",
        "corpus/test/1/2/1_2_0_1.wav": "",
        "corpus/test/1/2/1_2_0_1.normalized.txt": "The target.\n",
        "corpus/test/3/4/3-4-0.flac": "",
        "corpus/test/3/4/3-4-1.flac": "",
        "corpus/test/3/4/3-4.trans.txt": "3-4-0 FIRST\n3-4-1 SECOND\n",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def read(folder, text, encoding="utf-8", corpus=None):
    (folder / "cases.lst").write_bytes(text.encode(encoding))
    return read_test_list(folder / "cases.lst", corpus)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_seed_tts_lists_in_any_encoding(folder, encoding):
    clip = folder / "my clips/José.wav"
    text = "a|Olé.|my clips/José.wav|“Café”\r\n\r\n b | |my clips\\José.wav| Two |my clips/José.wav\r\n"
    found = read(folder, text, encoding)
    assert found.cases == [Case("a", "“Café”", clip, "Olé."), Case("b", "Two", clip, None, clip)]
    assert found.problems == []


def test_a_path_with_decomposed_accents_is_found(folder):
    [case] = read(folder, unicodedata.normalize("NFD", "a||my clips/José.wav|Hi")).cases
    assert case.prompt_audio.is_file()


def test_unicats_and_f5_lists_take_clips_from_the_corpus(folder):
    tts, speech = folder / "corpus/test/1/2", folder / "corpus/test/3/4"
    assert read(folder, "1_2_0_1 1_2_0_0\n3-4-1\t3-4-0", corpus=folder / "corpus").cases == [
        Case("1_2_0_1", "The target.", tts / "1_2_0_0.wav", "The prompt.", tts / "1_2_0_1.wav"),
        Case("3-4-1", "SECOND", speech / "3-4-0.flac", "FIRST", speech / "3-4-1.flac"),
    ]
    assert read(folder, "3-4-0\t4.1\tFirst.\t3-4-1\t5.0\tA | b.", corpus=folder / "corpus").cases == [
        Case("3-4-1", "A | b.", speech / "3-4-0.flac", "First.", speech / "3-4-1.flac")
    ]


def test_a_list_of_ids_asks_for_its_corpus(tmp_path):
    with pytest.raises(VarstokError, match="as the corpus"):
        read(tmp_path, "1_2_0_1 1_2_0_0")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        *[
            (f"{name}||my clips/José.wav|Hi", "file name")
            for name in ["../x", "/x", "a\\b", "..", "", "C:x", "x" * 300]
        ],
        ("GOOD||my clips/José.wav|Hi", "also on line 1"),
        ("x||my clips/José.wav|", "empty"),
        ("x||nowhere.wav|Hi", "no file"),
        ("x|Hi", "2 fields"),
    ],
)
def test_a_bad_line_is_listed_and_the_rest_are_kept(folder, line, cause):
    found = read(folder, f"good||my clips/José.wav|Hi\n\n{line}\nlast||my clips/José.wav|Bye")
    assert [case.id for case in found.cases] == ["good", "last"]
    [problem] = found.problems
    assert "line 3" in problem
    assert cause in problem


def test_an_empty_or_overlong_list_is_refused(folder, monkeypatch):
    with pytest.raises(VarstokError, match="no cases"):
        read(folder, "\n")
    monkeypatch.setattr(list_reading, "MAX_CASES", 2)
    with pytest.raises(VarstokError, match="limit"):
        read(folder, "a|b|c|d\n" * 3)


FIELDS = st.text(max_size=5) | st.sampled_from(["my clips/José.wav", "3-4-0", "3-4-1", "..", "a"])
LINES = st.builds(str.join, st.sampled_from("|\t "), st.lists(FIELDS, max_size=6))


@given(content=st.binary() | st.lists(LINES, max_size=4).map(lambda lines: "\n".join(lines).encode()))
def test_any_file_gives_safe_cases_or_a_one_line_refusal(folder, content):
    (folder / "any.lst").write_bytes(content)
    try:
        cases = read_test_list(folder / "any.lst").cases
    except VarstokError as error:
        assert "\n" not in str(error)
    else:
        assert all((folder / f"{case.id}.wav").resolve().parent == folder for case in cases)
