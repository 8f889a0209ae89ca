import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import pytest
import torch

from varstok import VarstokError
from varstok_tts.documents.books.book import Book
from varstok_tts.documents.sources import arriving_document

TEXT = "It’s $3.50. [pause:1s] Shall we go?\n\nYes. [pause]"


def test_a_text_in_bits_has_the_sound_and_the_times_of_the_whole(tts):
    waveform, timings = tts.speak_timed(TEXT, "alto", seed=0, speed=1.5)
    speech = tts.stream(iter(TEXT), "alto", seed=0, speed=1.5)
    assert torch.equal(torch.cat([*speech]), waveform)
    assert (speech.timings, speech.progress) == (timings, 1)


def test_the_first_sentence_is_heard_before_the_second_is_asked_for(tts):
    first, heard = tts.speak("Hello there.", seed=0), []

    def reply():
        yield "Hello there. "
        assert threading.current_thread() is threading.main_thread()
        assert torch.equal(torch.cat(heard), first)
        yield "Goodbye."

    for chunk in tts.stream(reply(), seed=0):
        heard.append(chunk)
    assert len(torch.cat(heard)) > len(first)


def test_options_are_refused_at_the_call_and_text_when_it_is_reached(tts):
    for text, options in [(["Hi."], {"speed": 9}), (None, {}), (b"Hi.", {})]:
        with pytest.raises(VarstokError):
            tts.stream(text, **options)
    with pytest.raises(VarstokError, match="give a string"):
        tts.speak(["One.", "Two."])
    speech = tts.stream(["Hello there. ", "[pause:1h] "])
    assert len(next(speech))
    with pytest.raises(VarstokError, match="pause"):
        list(speech)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("1\n00:00:01,000 --> 00:00:02,000\nHello.\n", list),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\nHello.\n", list),
        ("<!DOCTYPE html><html><body><p>Hello.</p></body></html>", Book),
        ("1. Hello there.", Iterator),
        ("<think>Hm.</think> Hello.", Iterator),
    ],
)
def test_only_prose_is_left_to_arrive(text, kind):
    document = arriving_document(iter(text), Path("standard input"))
    assert isinstance(document, kind) and (kind is not Iterator or "".join(document) == text)


def test_a_pipe_is_spoken_while_it_is_still_open(tts, tmp_path):
    command = [sys.executable, "-c", "from varstok.cli import main; main()", "speak", "--text-file", "-", "--out", "-"]
    command += ["--subtitles", tmp_path / "a.srt"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        (watchdog := threading.Timer(300, process.kill)).start()
        process.stdin.write("Hello there. Café".encode()[:-1])
        process.stdin.flush()
        heard = process.stdout.read(10_000)
        process.stdin.write("é now.".encode()[1:])
        process.stdin.close()
        heard += process.stdout.read()
        watchdog.cancel()
    assert process.returncode == 0 and "Café now." in (tmp_path / "a.srt").read_text(encoding="utf-8")
    assert len(heard.partition(b"data")[2][4:]) == 2 * len(tts.speak("Hello there. Café now.", seed=0))
