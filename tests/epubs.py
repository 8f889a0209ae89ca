"""Small EPUB books, as version 3 and version 2 lay them out."""

import io
import zipfile
from html import escape

from PIL import Image

CHAPTERS = [("The Start", "It cost $5."), ("Tom & <i>Jerry</i>", "She left."), ("The End", "Good night.")]
CONTAINER = """<?xml version="1.0"?><container version="1.0" xmlns="urn:oasis:names:tc:opendocument:xmlns:container">
<rootfiles><rootfile full-path="OPS/book.opf" media-type="application/oebps-package+xml"/></rootfiles></container>"""


def picture(kind="JPEG"):
    Image.new("RGB", (30, 40), "navy").save(content := io.BytesIO(), kind)
    return content.getvalue()


def page(body):
    return (
        '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE html><html xmlns="http://www.w3.org/1999/xhtml" '
        f'xmlns:epub="http://www.idpf.org/2007/ops"><head><title/></head><body>{body}</body></html>'
    )


def epub_files(chapters=CHAPTERS, version=3, contents=None):
    """The files' names run against the order of the spine. `contents` is pairs of a title and a link."""
    names = [f"text/part {len(chapters) - number}.xhtml" for number in range(len(chapters))]
    links = [name.replace(" ", "%20") for name in names]
    contents = (
        [(title, link) for (title, _), link in zip(chapters, links, strict=True)] if contents is None else contents
    )
    items = [f'<item id="c{n}" href="{link}" media-type="application/xhtml+xml"/>' for n, link in enumerate(links)]
    files = {f"OPS/{name}": page(f"<p>{body}</p>") for name, (_, body) in zip(names, chapters, strict=True)}
    if version == 3:
        items.append('<item id="nav" href="nav.xhtml" media-type="application/xhtml+xml" properties="nav"/>')
        items.append('<item id="art" href="art.jpg" media-type="image/jpeg" properties="cover-image"/>')
        entries = "".join(f'<li><a href="{link}">{escape(title)}</a></li>' for title, link in contents)
        landmarks = f'<nav epub:type="landmarks"><ol><li><a href="{links[0]}">Begin</a></li></ol></nav>'
        files["OPS/nav.xhtml"] = page(f'{landmarks}<nav epub:type="toc"><ol>{entries}</ol></nav>')
    else:
        items.append('<item id="ncx" href="toc.ncx" media-type="application/x-dtbncx+xml"/>')
        items.append('<item id="art" href="art.jpg" media-type="image/jpeg"/>')
        point = '<navPoint><navLabel><text>{}</text></navLabel><content src="{}"/></navPoint>'
        points = "".join(point.format(escape(title), link) for title, link in contents)
        files["OPS/toc.ncx"] = f'<ncx xmlns="http://www.daisy.org/z3986/2005/ncx/"><navMap>{points}</navMap></ncx>'
    spine = '<itemref idref="nav"/>' * (version == 3) + "".join(f'<itemref idref="c{n}"/>' for n in range(len(names)))
    files["OPS/book.opf"] = f"""<package xmlns="http://www.idpf.org/2007/opf" version="{version}.0">
<metadata xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:opf="http://www.idpf.org/2007/opf">
<dc:title>A &lt;b&gt;Tale&lt;/b&gt;</dc:title><dc:creator>Zoë Lee</dc:creator>
<dc:creator opf:role="ill">Al Inker</dc:creator>{'<meta name="cover" content="art"/>' * (version == 2)}</metadata>
<manifest>{"".join(reversed(items))}</manifest><spine>{spine}</spine></package>"""
    return {"mimetype": "application/epub+zip", "META-INF/container.xml": CONTAINER, "OPS/art.jpg": picture()} | files


def write_epub(path, files=None):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (files or epub_files()).items():
            if content is not None:
                archive.writestr(name, content)
    return path
