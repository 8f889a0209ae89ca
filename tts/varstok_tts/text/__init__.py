"""Text to the symbols that a model reads, in four steps.

1. `markup/layout.py` gives paragraphs of running text, with what their markup asks for.
2. `normalizer.py` spells each out. A rule for English goes in `english/`, and one for others in `multilingual.py`.
3. `splitting.py` runs those two, and cuts the words into pieces. `streaming.py` does so for text that is arriving.
4. `phonemes.py` gives a piece's sounds, and `front_end.py` their ids.
"""
