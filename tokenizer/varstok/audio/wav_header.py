"""The header of a 16-bit mono WAV file. Its length does not depend on the sound's, so it can be written again."""

import struct

from varstok.audio.labels import Labels

UNKNOWN_SIZE = 0xFFFFFFFF

_INFO_NAMES = {"comment": b"ICMT", "title": b"INAM", "album": b"IPRD", "artist": b"IART", "track": b"IPRT"}


def wav_header(rate: int, size: int, labels: Labels, synthetic: bool) -> bytes:
    chunks = b"WAVE" + _chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, rate, 2 * rate, 2, 16))
    if tags := labels.tags(synthetic):
        chunks += _chunk(b"LIST", b"INFO", *(_chunk(_INFO_NAMES[name], _string(text)) for name, text in tags.items()))
    if marks := [(number, mark) for number, mark in enumerate(labels.chapters, 1) if mark.start < UNKNOWN_SIZE]:
        points = (struct.pack("<II4sIII", number, mark.start, b"data", 0, 0, mark.start) for number, mark in marks)
        names = (_chunk(b"labl", struct.pack("<I", number), _string(mark.tag)) for number, mark in marks)
        chunks += _chunk(b"cue ", struct.pack("<I", len(marks)), *points) + _chunk(b"LIST", b"adtl", *names)
    chunks += struct.pack("<4sI", b"data", min(size, UNKNOWN_SIZE))
    return struct.pack("<4sI", b"RIFF", min(len(chunks) + size, UNKNOWN_SIZE)) + chunks


def _chunk(name: bytes, *parts: bytes) -> bytes:
    content = b"".join(parts)
    return struct.pack("<4sI", name, len(content)) + content


def _string(text: str) -> bytes:
    """Ended by a zero, at an even length."""
    content = text.encode()
    return content + bytes(2 - len(content) % 2)
