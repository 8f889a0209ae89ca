import io

import pytest

from varstok import VarstokError
from varstok.files.text_file import decode_text, read_arriving, read_text

TEXT = "Café “olé” costs 5 €…\n\nIt’s naïve.\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "my résumé.txt").write_text(TEXT, encoding, newline=newline)
    assert read_text(tmp_path / "my résumé.txt") == TEXT


@pytest.mark.parametrize("text", ["Café", "It’s", "señor\n", "5 €", "“Hello,” she said — “£5?”", "ÉTÉ À ÉVIAN", ""])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_short_text_reads_alike(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize("text", ["Our guest is Иван.", "aЯbЖc", "✓", "你好世界", "नमस्ते", "ðɪs ˈaɪpiː", "😀 ⭐⭐⭐⭐"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_other_alphabets_stay_whole(text, encoding):
    assert decode_text(text.encode(encoding)) == text


@pytest.mark.parametrize(
    "content", ["Привет, мир".encode("cp1251"), "Καλημέρα κόσμε, τι κάνεις".encode("cp1253"), b"\xff\xfea"]
)
def test_another_code_page_is_refused_and_not_misread(content):
    with pytest.raises(VarstokError, match="save it as UTF-8"):
        decode_text(content)


def test_a_line_separator_within_a_record_does_not_split_it():
    assert decode_text('{"text": "a\u2028b\x85c"}'.encode()) == '{"text": "a\u2028b\x85c"}'


def test_a_stray_byte_does_not_turn_utf8_into_another_code_page():
    with pytest.raises(VarstokError, match="mixes them"):
        decode_text("Café olé\nit".encode() + b"\x92s")


def test_lines_that_are_padded_with_zeros_are_not_taken_for_utf_16():
    with pytest.raises(VarstokError, match="not a plain text"):
        decode_text(b"Hello there.\0\0\0\n" * 20)


def test_a_binary_missing_or_oversized_file_is_refused(clips, tmp_path):
    with pytest.raises(VarstokError, match="UTF-8"):
        read_text(clips[0])
    with pytest.raises(VarstokError, match="No such file"):
        read_text(tmp_path / "missing.txt")
    with pytest.raises(VarstokError, match="limit of 10 bytes"):
        read_text(clips[0].with_suffix(".txt"), max_bytes=10)


class Trickle(io.BytesIO):
    def read1(self, size):
        return super().read1(1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_pipe_that_gives_a_byte_at_a_time(encoding):
    texts = read_arriving(pipe := Trickle("One.\r\nThe café.\r\r\nEnd.\r".encode(encoding)), "the pipe")
    assert next(texts) == "O" and pipe.tell() == len("O".encode(encoding))
    assert "".join(texts) == "ne.\nThe café.\nEnd.\n"


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "cp1252"])
def test_a_pipe_in_another_encoding_is_refused(encoding):
    with pytest.raises(VarstokError, match="not UTF-8"):
        list(read_arriving(io.BytesIO("The café".encode(encoding)), "the pipe"))
