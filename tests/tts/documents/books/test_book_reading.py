import random

import pytest
from epubs import CHAPTERS, epub_files, page, picture, write_epub

from varstok import VarstokError
from varstok_tts.documents.books.book import PART_CHARACTERS
from varstok_tts.documents.books.reading import read_book
from varstok_tts.text.normalizer import MAX_CHARACTERS
from varstok_tts.text.splitting import split_text

FIRST = "OPS/text/part 3.xhtml"
ENCRYPTION = """<encryption xmlns="urn:oasis:names:tc:opendocument:xmlns:container">
<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData><CipherReference URI="{}"/></CipherData>
</EncryptedData></encryption>"""


def said(book):
    """Each chapter's title, and its words without markup."""
    return [
        (chapter.title, " ".join(piece.written for part in chapter.parts for piece in split_text(part)))
        for chapter in book.chapters
    ]


@pytest.fixture
def epub(tmp_path):
    return lambda files: read_book(write_epub(tmp_path / "book.epub", files))


@pytest.fixture
def read(tmp_path):
    def from_text(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_book(tmp_path / name)

    return from_text


@pytest.mark.parametrize("version", [2, 3])
def test_an_epub_is_read_in_the_order_of_its_spine(epub, version):
    book = epub(epub_files(version=version))
    assert said(book) == CHAPTERS
    assert (book.title, book.author, book.cover.content) == ("A <b>Tale</b>", "Zoë Lee", picture())


def test_chapters_start_at_fragments_and_run_on_through_unlisted_files(epub):
    bodies = ["For Ann.", 'One.</p><h2 id="b">Two</h2><p>Second.', "Still two.", "Three."]
    contents = [("Part", "text/part%203.xhtml"), ("I", "text/part%203.xhtml"), ("II", "text/part%203.xhtml#b")]
    contents += [("III", "./TEXT/../text/Part 1.xhtml#absent"), ("Lost", "absent.xhtml")]
    assert said(epub(epub_files([("", body) for body in bodies], contents=contents))) == [
        ("A <b>Tale</b>", "For Ann."),
        ("I", "One."),
        ("II", "Two Second. Still two."),
        ("III", "Three."),
    ]


def test_without_contents_an_epub_goes_by_headings_or_files(epub):
    headed = epub_files([("", "</p><h1>One</h1><p>A.</p><h1>Two</h1><p>B.")], contents=[])
    assert said(epub(headed)) == [("One", "One A."), ("Two", "Two B.")]
    assert [chapter.title for chapter in epub(epub_files(contents=[])).chapters] == [f"Chapter {n}" for n in "123"]


def test_what_is_outside_the_flow_is_left_out_and_sloppy_xml_is_taken(epub):
    files = epub_files() | {"META-INF/encryption.xml": ENCRYPTION.format("OPS/font.otf"), "OPS/art.jpg": picture("GIF")}
    opf = files["OPS/book.opf"].replace('idref="c1"', 'idref="c1" linear="no"').replace("Zoë Lee", "A&nbsp;B & C")
    book = epub(files | {"OPS/book.opf": opf})
    assert said(book) == CHAPTERS[::2] and (book.author, book.cover.format) == ("A B & C", "jpeg")


def test_a_bad_cover_is_only_a_warning(epub):
    with pytest.warns(UserWarning, match="cover"):
        assert epub(epub_files() | {"OPS/art.jpg": "no picture"}).cover is None


def test_a_books_own_entities_are_not_expanded(epub):
    files = epub_files()
    opf = '<!DOCTYPE package [<!ENTITY own "expanded">]>' + files["OPS/book.opf"].replace("Zoë Lee", "&own;")
    assert epub(files | {"OPS/book.opf": opf}).author == "&own;"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"META-INF/encryption.xml": ENCRYPTION.format("OPS/text/part%202.xhtml")}, "locked"),
        ({"rights.xml": "<kdrm/>", FIRST: random.Random(0).randbytes(2000)}, "locked"),
        ({FIRST: random.Random(0).randbytes(2000)}, "broken.*not text"),
        ({FIRST: None}, "broken.*part 3"),
        ({"META-INF/container.xml": None}, "broken.*container"),
        ({"OPS/book.opf": "<package"}, "broken.*not XML"),
        ({f"OPS/text/part {n}.xhtml": page('<img src="a.png"/>') for n in "123"}, "no text"),
        ({FIRST: " " * (65 << 20)}, "limit of 64 MiB"),
    ],
)
def test_locked_broken_and_swollen_books_are_refused(epub, changes, cause):
    with pytest.raises(VarstokError, match=cause):
        epub(epub_files() | changes)


def test_the_size_is_checked_before_anything_is_unpacked(epub, monkeypatch):
    monkeypatch.setattr("varstok_tts.documents.books.epub.MAX_UNPACKED_BYTES", 1 << 20)
    monkeypatch.delattr("varstok_tts.documents.books.epub.Archive.read")
    with pytest.raises(VarstokError, match="limit of 1 MiB"):
        epub(epub_files() | {"OPS/film.mp4": bytes(1 << 20)})


@pytest.mark.filterwarnings("ignore:left out the cover")
def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    whole, refused = write_epub(tmp_path / "book.epub").read_bytes(), 0
    for place in range(0, len(whole), 7):
        (tmp_path / "book.epub").write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert [chapter.parts for chapter in read_book(tmp_path / "book.epub").chapters] == [
                (text,) for _, text in CHAPTERS
            ]
        except VarstokError:
            refused += 1
    assert refused > 50


def test_html_gives_what_a_reader_sees(read):
    book = read(
        "book.html",
        """<title>The  Site</title><meta name=author content="Ann"><style>p {}</style><script>a < b</script>
        <nav><a href=#a>Menu</a></nav><h1>Title</h1><h2>One<br>More</h2><p><b>D</b>rop<sup><a href=#n>1</a></sup>
        caps<span epub:type=pagebreak>12</span>.<p hidden>No.<p>Use &lt;b&gt; and [pause:1s] &amp;lt;.
        <h3>Within</h3><table><tr><td>A</td><td>B</td></table><!-- no --><h2>Two</h2>Last &amp; <a href=#>all</a>""",
    )
    assert (book.title, book.author) == ("The Site", "Ann")
    assert said(book) == [
        ("One More", "Title One More Drop caps. Use <b> and [pause:1s] &lt;. Within A, B"),
        ("Two", "Two Last & all"),
    ]


@pytest.mark.parametrize(
    ("text", "title", "chapters"),
    [
        ("# One\nA.\n## Sub\nB.\n## Sub\nC.\n# Two\nD.", "", ["One", "Two"]),
        ("# Book\n\n## *One* &amp; `x`\nA.\n\nTwo\n---\nB.", "Book", ["One & x", "Two"]),
        ("# Book\nFor Ann.\n## One\nA.\n## Two\nB.", "Book", ["Book", "One", "Two"]),
        ("# I\n## One\nA.\n## Two\nB.\n# II\n## Three\nC.", "", ["One", "Two", "Three"]),
        ("Hello.\n# One\n```\n# code\n```\n> # quoted\n# Two\nB.", "", ["Opening", "One", "Two"]),
        ("No headings.", "", [""]),
    ],
)
def test_markdown_chapters_come_from_headings(read, text, title, chapters):
    book = read("book.md", text)
    assert (book.title, [chapter.title for chapter in book.chapters]) == (title, chapters)


def test_a_chapter_gets_the_targets_of_its_links(read):
    first, last = read("book.md", "# One\nSee [it][Home].\n# Two\n\n[home]: /index\n[other]: /other").chapters
    assert first.parts == ("# One\n\nSee [it][Home].\n\n[home]: /index",) and last.parts[0].count("[home]") == 1


def test_front_matter_labels_a_book_and_is_not_read(read):
    book = read("book.md", '---\ntitle: "A: B"\nauthor:\n  - Ann\n  - Bo\nlang: en\n---\n# One\nSo **be** it.')
    assert (book.title, book.author, said(book)) == ("A: B", "Ann, Bo", [("One", "One So be it.")])


@pytest.mark.parametrize("separator", ["\n\n", " "])
@pytest.mark.parametrize("name", ["novel.txt", "novel.md", "novel.html"])
def test_a_long_novel_is_cut_into_parts_between_sentences(read, name, separator):
    text = separator.join(f"Mr. Lee had {number} things to say about the weather." for number in range(25_000))
    parts = [part for chapter in read(name, text).chapters for part in chapter.parts]
    assert len(text) > MAX_CHARACTERS and max(map(len, parts)) <= PART_CHARACTERS
    assert "".join(parts).split() == text.split() and all(part.startswith("Mr. Lee") for part in parts)


def test_an_added_paragraph_changes_one_part_of_a_long_chapter(read):
    paragraphs = [f"Mr. Lee had {number} things to say about the weather." for number in range(4000)]
    before, after = (
        {*read("a.txt", "\n\n".join(paragraphs[:9] + added + paragraphs[9:])).chapters[0].parts}
        for added in ([], ["It rained all day. " * 9])
    )
    assert len(before) > 10 and len(after - before) == 1


def test_raised_digits_in_a_page_are_powers_note_marks_or_fractions(tmp_path):
    (tmp_path / "a.html").write_text(
        "<p>It ended.<sup>12</sup> Of 10<sup>8</sup> or 10<sup>&minus;3</sup> m, on the 1<sup>st</sup>, "
        "<sup>3</sup>&frasl;<sub>4</sub> left."
    )
    (part,) = read_book(tmp_path / "a.html").chapters[0].parts
    assert " ".join(piece.text for piece in split_text(part)) == (
        "it ended. of ten to the eighth or ten to the power of minus three meters, on the first, three quarters left."
    )


@pytest.mark.parametrize("name", ["answer.md", "answer.txt"])
def test_a_thought_with_headings_or_of_many_parts_is_not_read(tmp_path, name):
    (tmp_path / name).write_text("<think>\n" + f"## Step\n\n{'Hm. ' * PART_CHARACTERS}\n\n" * 2 + "</think>\nHello.")
    assert said(read_book(tmp_path / name)) == [("", "Hello.")]
