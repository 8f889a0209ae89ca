"""What is read of a page, and where an EPUB's chapters start."""

import warnings
import zipfile

import pytest
from epubs import epub_files, page, write_epub

from varstok import VarstokError
from varstok_tts.documents.books.html import parsing
from varstok_tts.documents.books.html.page import Page
from varstok_tts.documents.books.reading import read_book
from varstok_tts.documents.sources import chosen, preview
from varstok_tts.text.splitting import split_text

FIRST, LINK = "OPS/text/part 1.xhtml", "text/part%201.xhtml"
SHEET = '<link rel="stylesheet" href="../a.css"/>'
pytestmark = pytest.mark.filterwarnings("ignore:left (unread|out)")


@pytest.fixture
def epub(tmp_path):
    return lambda files: read_book(write_epub(tmp_path / "book.epub", files))


@pytest.fixture
def heard(epub):
    """The words of a one-page book, with a bar between paragraphs."""

    def hear(body, css="", **files):
        whole = epub_files([("One", "")], version=2) | {FIRST: page(body).replace("<title/>", SHEET), "OPS/a.css": css}
        return words(epub(whole | {f"OPS/{name}.css": text for name, text in files.items()}))

    return hear


def words(book, chapters=None):
    return " | ".join(preview(chosen(book, chapters))).replace("\n\n", " | ")


def outline(book):
    return [(each.title, " ".join(" ".join(each.parts).split())) for each in book.chapters]


@pytest.mark.parametrize(
    ("body", "left", "spoken"),
    [
        ('<p>We rode<aside role="doc-footnote"><p>By bus.</p></aside> home.</p>', "1 note", "we rode home."),
        (
            '<p>Go.<a epub:type="noteref" href="#n">*</a></p><aside id="n">No.</aside><aside>Tip.</aside>',
            "1 note mark, 1 note",
            "go. | tip.",
        ),
        ('<p>Go <span class="pagenum">[Pg 12]</span>on.</p>', "1 page number", "go on."),
        ("<p>Go.</p><button>Play</button><canvas>Old reader.</canvas>", "2 interactive elements", "go."),
        ('<p>Go.<img alt="A map" src="a.png"/></p>', "1 picture", "go."),
        ("<svg><title>Logo</title><text>Big</text><text>Sale</text></svg>", "1 picture description", "big, sale"),
        (
            '<epub:switch><epub:case required-namespace="urn:chem">Atoms</epub:case>'
            "<epub:default><p>Water.</p></epub:default></epub:switch>",
            "1 unused alternative",
            "water.",
        ),
        (
            '<div class="poem"><p class="line">The wind is up <span class="linenum">5</span></p>'
            '<p class="line">and we are gone.</p></div><p>So.</p>',
            "1 line number",
            "the wind is up, and we are gone. | so.",
        ),
    ],
)
def test_what_is_not_read_is_counted_in_a_warning(heard, body, left, spoken):
    with pytest.warns(UserWarning, match=f"^left unread: {left}$"):
        assert heard(body) == spoken


@pytest.mark.parametrize(
    ("body", "spoken"),
    [
        ('<p><img alt="“W"/>ho is it?”</p>', "who is it?"),
        ('<div class="figleft"><img alt="Drop cap B"/></div><p>EFORE dawn we left.</p>', "before dawn we left."),
        ('<figure><img alt="T"/></figure><p>The rain fell.</p>', "the rain fell."),
        ('<figure><img alt="I"/></figure><p>t rained.</p><p><img alt="I"/> ran.</p>', "it rained. | i ran."),
        ('<p><img alt="A"/> long day.</p><figure><img alt="A"/></figure><p>gain.</p>', "a long day. | again."),
        ('<p><span hidden="">S</span>now fell.</p>', "snow fell."),
        ("<p><math><mn>1</mn><msup><mn>0</mn><mn>3</mn></msup></math> cats</p>", "ten cubed cats"),
        (
            '<p><m:math alttext="none"><m:mn>2</m:mn><m:mfrac><m:mn>3</m:mn><m:mn>4</m:mn></m:mfrac></m:math></p>',
            "two and three quarters",
        ),
        (
            "<math><semantics><mrow><msqrt><mi>x</mi></msqrt><mo>∈</mo><msub><mi>S</mi><mn>1</mn></msub></mrow>"
            "<annotation>code</annotation></semantics></math>",
            "the square root of X is in S sub one",
        ),
        ('<math alttext="a sum"><apply><plus/><cn>1</cn><cn>2</cn></apply></math>', "a sum"),
        ("<p>So.</p><p><math><mi>∞</mi></math></p>", "so. | infinity"),
        ("<p><math><mi>p</mi><mo>⇐</mo><mi>q</mi></math></p>", "P is implied by Q"),
        ("<p>So<math><mo>.</mo></math></p><p><math><mo>.</mo></math></p>", "so."),
        ("<h2>V</h2><p>I</p><h2>X</h2><p>Go.</p>", "five | i | ten | go."),
        ("<h2>H</h2><p>Hat.</p><h2>V</h2><p>Van.</p>", "H | hat. | V | van."),
        ('<table><tr><td epub:type="z3998:persona">Ann</td><td>Who is it?</td></tr></table>', "ann. who is it?"),
        ('<p><b class="speaker">Bo</b>Me.</p><p><b class="speaker">Bo</b> leaves.</p>', "bo. me. | bo leaves."),
        ("<p>Roses are red<br/>Skies are blue<br/><br/>So.</p>", "roses are red, skies are blue | so."),
        ("<p>It was wrapped<br/>by hand.</p><div>One.</div><div>Two.</div>", "it was wrapped by hand. | one. | two."),
        ('<p><a id="x"/><script src="a.js"/>Go <![CDATA[on & on]]>.</p>', "go on and on."),
    ],
)
def test_a_page_is_read_as_a_person_would(heard, body, spoken):
    assert heard(body) == spoken


def test_a_page_in_another_language_is_spared_the_english_rules():
    body = (
        '<figure><img alt="A"/></figure><p>vond.</p><p><img alt="U"/> komt.</p><p><math><mo>∞</mo></math></p>'
        '<svg><switch><text systemLanguage="en">No</text><text systemLanguage="nl-BE">Nee</text></switch></svg>'
    )
    assert [block.text for block in Page(f'<html lang="nl">{body}', "").blocks] == ["Avond.", "U komt.", "Nee"]


def test_a_formula_of_signs_that_have_no_name_is_counted_as_unread():
    read = Page('<p>Done. <math alttext="none"><mo>∎</mo></math></p><p><math><mo>◊</mo></math></p>', "")
    assert [block.text for block in read.blocks] == ["Done."]
    with pytest.warns(UserWarning, match="left unread: 2 formulas$"):
        read.omissions.warn()


def test_the_pause_after_a_line_of_verse_is_no_part_of_its_spelling():
    (block,) = Page("<p>Roses are red<br>Skies are blue</p>", "").blocks
    assert [piece.written for piece in split_text(block.text)] == ["Roses are red Skies are blue"]


@pytest.mark.parametrize(
    ("css", "spoken"),
    [
        ("p > .a, h1 { display: none }", "go home."),
        ('@namespace epub "x"; [epub|type~="b"] { visibility: hidden }', "go home."),
        ('@import "b.css";', "go home."),
        ("@media screen { #c { display: none } } .a { display: inline }", "go home."),
        (".a { display: none !important } #c { display: inline }", "go home."),
        ("html div p>i+.a { display: none }", "go home."),
        ("b ~ :is(h1, body .a):not(h1 *, i > *) { display: none }", "go home."),
        ("b + .a, div > .a, h1 .a, .a:not(div *), i:is(h1) { display: none }", "go not home."),
        ("p > :nth-child(2n + 3):nth-last-of-type(-n + 2) { display: none }", "go home."),
        (".a:nth-child(even), .a:nth-of-type(3), :nth-child(), :nth-child(n +) { display: none }", "go not home."),
        ("span.a { display: inline } .a { display: none }", "go not home."),
        ("@media print { .a { display: none } } .a::before { display: none } body { display: none }", "go not home."),
    ],
)
def test_stylesheets_decide_what_is_hidden(heard, css, spoken):
    body = '<div><p><b>Go</b><i/> <span class="a" id="c" epub:type="b">not</span> home.</p></div>'
    assert heard(body, css, b="@import url(a.css); .a { display: none }") == spoken


@pytest.mark.parametrize(("top", "hidden"), [("nav", 0), (":is(nav div div div div)", 0), ("body", 389)])
def test_a_long_selector_on_a_deep_page_does_not_backtrack(top, hidden):
    """With backtracking, the first two would not end."""
    sheet = f"<style>{top} {'div ' * 12} p {{ display: none }}</style>"
    assert len(Page(sheet + "<div><p>Go.</p>" * 400, "").blocks) == 400 - hidden


@pytest.mark.parametrize(
    ("css", "cause"),
    [
        ("".join(f".r{number} {{ float: left }}" for number in range(2001)), "2,000 rules"),
        ("p { color: red }" * 130_000, "2,000,000 characters"),
        ("@media all {" * 17, "16 deep"),
        ("p" + ".a" * 600 + "{ display: none }", "1,000 characters"),
    ],
    ids=["rules", "size", "nesting", "selector"],
)
def test_a_page_is_refused_if_not_all_of_its_styles_can_be_followed(heard, css, cause):
    with pytest.raises(VarstokError, match=f"limit of {cause}"):
        heard("<p>Go.</p>", css)


def test_a_web_page_is_parsed_as_a_browser_would_and_with_its_own_sheets_only(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/a.css").write_text(".a { display: none }")
    (tmp_path / "b.css").write_text(".b { display: none }")
    (path := tmp_path / "site/a.html").write_text(
        "<link rel=stylesheet href=a.css><link rel=stylesheet href=../b.css>"
        "<h2>One</h3><dl><dt class=a>No<dd class=b>Yes.</dl><h2>Two</h2><p hidden>No.<div>So.</div>"
    )
    assert outline(read_book(path)) == [("One", "One Yes."), ("Two", "Two So.")]


@pytest.mark.parametrize("opening", ["<div>", "<b id={}>", "<a><div>", "<span><div></span>", "<ul><li>"])
def test_deep_nesting_is_flattened_and_loses_no_text(opening):
    markup = "".join(opening.format(number) + "w " for number in range(1500))
    node, depth = [*parsing.parse(markup, "").root.traverse()][-1], 0
    while node := node.parent:
        depth += 1
    assert depth < 2 * parsing.MAX_DEPTH
    assert sum(block.text.count("w") for block in Page(markup, "").blocks) == 1500


def test_a_tag_with_too_many_attributes_is_refused():
    with pytest.raises(VarstokError, match="1,000 attributes"):
        Page("<p " + " ".join(f"a{number}='1'" for number in range(1001)) + ">", "a.html")


@pytest.mark.parametrize(
    ("body", "first", "second"),
    [
        ('<div>Ann left.<br/><i id="b">Later</i><br/>Bo came.</div>', "Ann left.", "Later Bo came."),
        ('<p>Ann left. <span id="b"/></p><p>Bo came.</p>', "Ann left.", "Bo came."),
        ('<p>Ann left.</p><h2>Later<a name="b"/></h2><p>Bo came.</p>', "Ann left.", "Later Bo came."),
        ('<div>Ann left</div><h2 hidden=""><a id="b"/>No</h2><div>Bo came</div>', "Ann left", "Bo came"),
    ],
)
def test_a_chapter_starts_at_its_anchor(epub, body, first, second):
    files = epub_files([("", "")], 2, [("A", LINK), ("B", f"{LINK}#b")]) | {FIRST: page(body)}
    assert outline(epub(files)) == [("A", first), ("B", second)]


def test_a_picture_does_not_name_the_text_after_it_and_a_picture_in_the_contents_does(epub):
    contents = [("Text", LINK), ("Plate", "text/part%202.xhtml")]
    files = epub_files([("", '<img src="a.png"/>'), ("", "Go.")], contents=contents)
    files["OPS/nav.xhtml"] = files["OPS/nav.xhtml"].replace(">Text<", '><img alt="Drawn name"/><')
    assert outline(epub(files)) == [("Drawn name", "Go.")]


def test_a_fallback_is_read_in_place_of_a_picture(epub):
    files = epub_files([("One", "Go.")], 2, [("One", "a.png")])
    item = '<item id="p" href="a.png" media-type="image/png" fallback="c0"/></manifest>'
    opf = files["OPS/book.opf"].replace("</manifest>", item).replace('idref="c0"', 'idref="p"')
    book = epub(files | {"OPS/book.opf": opf.replace("Zoë Lee", "<![CDATA[Lee & <Co>]]>")})
    assert (outline(book), book.author) == ([("One", "Go.")], "Lee & <Co>")


def test_a_name_is_utf8_without_the_flag_that_says_so(tmp_path):
    files = {name.replace("OPS", "ZZS"): content for name, content in epub_files([("One", "Go.")], 2).items()}
    files["META-INF/container.xml"] = files["META-INF/container.xml"].replace("OPS", "ÖS")
    path = write_epub(tmp_path / "a.epub", files)
    path.write_bytes(path.read_bytes().replace(b"ZZS/", "ÖS/".encode()))
    assert "ÖS/book.opf" not in zipfile.ZipFile(path).namelist() and outline(read_book(path)) == [("One", "Go.")]


def test_front_and_back_matter_is_read_only_when_asked_for(epub):
    chapters = [
        ("Rights", "All reserved."),
        ("Story", 'Go.</p><section epub:type="endnotes"><p epub:type="endnote">By bus.</p></section><p>'),
        ("End", '</p><div role="doc-colophon">Set in type.</div><p>'),
    ]
    files = epub_files(chapters, version=2)
    guide = '<guide><reference type="copyright-page" href="text/part%203.xhtml"/></guide></package>'
    book = epub(files | {"OPS/book.opf": files["OPS/book.opf"].replace("</package>", guide)})
    with pytest.warns(UserWarning, match="left out the book's copyright page, notes, colophon; --chapters all"):
        assert words(book) == "go."
    with warnings.catch_warnings(action="error"):
        assert words(book, "all") == "all reserved. | go. | by bus. | set in type."
        assert words(book, [3, 1]) == "all reserved. | set in type."


def test_a_landmark_does_not_hide_a_story_that_shares_its_file(epub):
    files = epub_files([("One", "Contents.</p><p>" + "It went on. " * 40)], version=2)
    guide = f'<guide><reference type="toc" href="{LINK}"/></guide></package>'
    assert epub(files | {"OPS/book.opf": files["OPS/book.opf"].replace("</package>", guide)}).chapters[0].matter == ()
