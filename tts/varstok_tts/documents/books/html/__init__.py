"""HTML, XHTML and SVG to the paragraphs and headings that a reader would read aloud."""
