import pytest
import soundfile
import torch

from varstok import Tokenizer, VarstokError, file_encoding
from varstok.audio.reading import read_audio
from varstok.codecs.base import Codec


@pytest.mark.parametrize("way", ["cores", "batches", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_many_files_get_their_own_tokens_in_order(way, tiny_codec, clips, speech, tmp_path, monkeypatch):
    monkeypatch.setattr(file_encoding, "FEW_ITEMS", 0)
    monkeypatch.setattr(file_encoding, "usable_cores", lambda: 2)
    if way == "batches":
        monkeypatch.setattr(Codec, "batches_on_device", True)
    soundfile.write(tmp_path / "long.wav", speech.repeat(5), 24_000)
    files = [*clips, tmp_path / "absent.wav", tmp_path / "long.wav", *clips[::-1]]
    tokenizer = Tokenizer(tiny_codec())
    alone = {file: tokenizer.encode(*read_audio(file), max_span=3) for file in set(files) if file.exists()}
    tokenizer.codec.to("cuda" if way == "cuda" else "cpu")
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
        results = list(file_encoding.encode_files(tokenizer, files, max_span=3))
    for file, tokens in zip(files, results, strict=True):
        if file in alone:
            ours, theirs = (each.ids.repeat_interleave(each.durations) for each in (tokens, alone[file]))
            assert (ours == theirs).float().mean() > 0.97 and tokens.samples == alone[file].samples
        else:
            assert isinstance(tokens, VarstokError) and "absent.wav" in str(tokens)


def test_a_fast_tokenizer_goes_to_the_workers_too(clips, monkeypatch):
    monkeypatch.setattr(file_encoding, "FEW_ITEMS", 0)
    monkeypatch.setattr(file_encoding, "usable_cores", lambda: 2)
    tokenizer = Tokenizer.load(fast=True)
    expected = tokenizer.encode(*read_audio(clips[1]))
    monkeypatch.setattr(tokenizer, "encode", None)  # this process must not do the work
    (tokens,) = file_encoding.encode_files(tokenizer, [clips[1]])
    ours, theirs = (each.ids.repeat_interleave(each.durations) for each in (tokens, expected))
    assert (ours == theirs).float().mean() > 0.97
