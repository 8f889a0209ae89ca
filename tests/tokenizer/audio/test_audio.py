import io
import struct
import wave

import av
import numpy as np
import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio import reading as audio
from varstok.audio.finding import find_audio
from varstok.audio.labels import Labels
from varstok.audio.reading import as_mono, decode_blocks, read_audio, read_resampled, resample
from varstok.audio.writing import FORMATS, encode_stream, wav_header, write_audio
from varstok.files.containers import SYNTHETIC_TAG

RATE = 16000


@pytest.fixture(scope="module")
def speech(clips):
    return read_resampled(clips[0], RATE)[: 3 * RATE]


def likeness(first, second):
    """The highest normalised correlation over all shifts, since some codecs add a delay."""
    size = len(first) + len(second)
    product = torch.fft.irfft(torch.fft.rfft(first, size) * torch.fft.rfft(second, size).conj(), size)
    return (product.max() / first.norm() / second.norm()).item()


def save(path, speech, rate=48000, encoding=None):
    stereo = resample(speech, RATE, rate).repeat(2, 1).numpy()
    if path.suffix not in (".m4a", ".webm"):
        soundfile.write(path, stereo.T, rate, encoding, format="OGG" if path.suffix == ".opus" else None)
        return path
    # A browser writes WebM as it records, with no length or index.
    with av.open(path, "w", options={"live": "1"} if encoding == "live" else {}) as container:
        stream = container.add_stream("aac" if path.suffix == ".m4a" else "libopus", rate=rate)
        frame = av.AudioFrame.from_ndarray(stereo, format="fltp", layout="stereo")
        frame.sample_rate, frame.pts = rate, 0
        container.mux(stream.encode(frame) + stream.encode(None))
    return path


@pytest.mark.parametrize(
    ("name", "rate", "encoding"),
    [
        ("a.wav", 8000, "PCM_U8"),
        ("a.wav", 44100, "PCM_16"),
        ("a.wav", 96000, "PCM_24"),
        ("my café.WAV", 22050, "FLOAT"),
        ("a.flac", 48000, "PCM_24"),
        ("a.ogg", 32000, "VORBIS"),
        ("a.opus", 48000, "OPUS"),
        ("a.mp3", 44100, None),
        ("a.m4a", 44100, None),
        ("a.webm", 48000, "live"),
    ],
)
def test_every_format_gives_the_same_sound_whatever_the_file_is_called(speech, tmp_path, name, rate, encoding):
    path = save(tmp_path / name, speech, rate, encoding)
    waveform = read_resampled(path, RATE)
    assert waveform.dtype == torch.float32
    assert abs(len(waveform) - len(speech)) < 0.06 * RATE
    assert likeness(waveform, speech) > 0.97
    assert 0.9 < waveform.std() / speech.std() < 1.1
    assert torch.equal(read_resampled(path.rename(tmp_path / "upload.raw"), RATE), waveform)


@pytest.mark.parametrize("name", ["a.wav", "a.aiff", "a.flac", "a.ogg", "a.mp3", "a.m4a", "a.webm"])
@pytest.mark.parametrize("share", [0.001, 0.6])
def test_a_cut_off_file_is_refused_without_other_output(speech, tmp_path, capfd, name, share):
    content = save(tmp_path / name, speech).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(VarstokError, match="cut off"):
        read_audio(tmp_path / name)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("size", [10**9, 2 * 10**9 - 36, 2**30 - 1, 2**31 - 4096, 2**32 - 1])
def test_a_wav_whose_size_is_a_placeholder_is_read_to_its_end(tmp_path, size):
    (tmp_path / "a.wav").write_bytes(wav_header(RATE, size, Labels(), False) + bytes(6000))
    assert len(read_audio(tmp_path / "a.wav")[0]) == 3000
    (tmp_path / "a.wav").write_bytes(wav_header(RATE, 1_234_567_890, Labels(), False) + bytes(6000))
    with pytest.raises(VarstokError, match="cut off"):
        read_audio(tmp_path / "a.wav")


def test_a_caf_of_even_packets_and_an_empty_table_is_read(tmp_path):
    chunks = {
        b"desc": struct.pack(">d4s5I", 22_050, b"ima4", 0, 34, 64, 1, 0),
        b"pakt": struct.pack(">QQII", 0, 6390, 0, 10),
        b"data": bytes(4 + 100 * 34),
    }
    body = b"".join(name + struct.pack(">Q", len(content)) + content for name, content in chunks.items())
    (tmp_path / "a.caf").write_bytes(b"caff\0\1\0\0" + body)
    waveform, rate = read_audio(tmp_path / "a.caf")
    assert rate == 22_050 and 6390 <= len(waveform) <= 6400


@pytest.mark.parametrize("name", ["a.mp3", "a.m4a"])
def test_a_tag_that_is_not_utf_8_does_not_stop_reading(speech, tmp_path, name):
    write_audio(tmp_path / name, speech, 16_000, synthetic=True)
    whole, tagged = read_audio(tmp_path / name)[0], (tmp_path / name).read_bytes()
    assert SYNTHETIC_TAG.encode() in tagged
    (tmp_path / name).write_bytes(tagged.replace(SYNTHETIC_TAG.encode(), b"\xe9" * len(SYNTHETIC_TAG)))
    assert torch.equal(read_audio(tmp_path / name)[0], whole)


def test_what_is_not_audio_is_refused(speech, tmp_path):
    save(tmp_path / "real.wav", speech)
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.mp3").write_text("Not a sound. " * 500)
    (tmp_path / "playlist.wav").write_text("ffconcat version 1.0\nfile real.wav\n")
    soundfile.write(tmp_path / "nan.wav", np.array([0, np.nan]), RATE, "FLOAT")
    soundfile.write(tmp_path / "none.wav", np.zeros(0), RATE)
    causes = {"empty.wav": "empty", "text.mp3": "not audio", "playlist.wav": "not audio", "nan.wav": "NaN"}
    for name, cause in (causes | {"none.wav": "no samples", "missing.wav": "No such file", ".": "directory"}).items():
        with pytest.raises(VarstokError, match=cause):
            read_audio(tmp_path / name)


@pytest.mark.parametrize("suffix", ["wav", "flac", "opus", "m4a", "mp3", "aac"])
def test_a_file_past_the_limit_is_refused_and_by_its_header_if_it_has_one(speech, suffix, tmp_path, monkeypatch):
    write_audio(path := tmp_path / f"long.{suffix}", speech, RATE)
    monkeypatch.setattr(audio, "MAX_SAMPLES", RATE)
    with pytest.raises(VarstokError, match="limit"):
        read_audio(path)
    if suffix != "aac":
        with pytest.raises(VarstokError, match="limit"):
            next(decode_blocks(path, RATE))


def test_a_wav_of_gigabytes_is_refused_unread_but_its_start_can_be_had(tmp_path, monkeypatch):
    size = 2 * audio.MAX_SAMPLES + 2
    with (path := tmp_path / "huge.wav").open("wb") as file:
        file.truncate(file.write(wav_header(RATE, size, Labels(), False)) + size)
    assert len(read_audio(path, first_seconds=1)[0]) == RATE
    monkeypatch.setattr(soundfile.SoundFile, "read", lambda *_, **__: pytest.fail("samples were decoded"))
    with pytest.raises(VarstokError, match="limit"):
        read_audio(path)
    path.unlink()


@pytest.mark.parametrize("gains", [(1, 1), (1, 0), (0, 1), (1, -1), (0, 1, 0, 0, 1, 0)])
def test_channels_neither_cancel_nor_dilute(speech, gains):
    channels = torch.tensor(gains)[:, None] * speech
    assert torch.allclose(as_mono(channels), speech)
    assert torch.allclose(as_mono(channels.T.double().numpy()), speech)


def test_arrays_are_scaled_or_refused():
    assert as_mono(np.array([-32768, 16384], np.int16)).tolist() == [-1, 0.5]
    assert as_mono(np.array([0, 128], np.uint8)).tolist() == [-1, 0]
    assert as_mono(torch.ones(1, 1, requires_grad=True)).tolist() == [1]
    assert as_mono(torch.zeros(2, 50)).tolist() == [0] * 50
    for bad in ("a.wav", None, torch.zeros(0), torch.zeros(20, 20), torch.zeros(2, 2, 9), torch.tensor([torch.inf])):
        with pytest.raises(VarstokError):
            as_mono(bad)


def test_resampling_keeps_a_single_sample_and_refuses_a_bad_rate():
    assert len(resample(torch.ones(1), 96000, 24000)) == 1
    assert len(resample(torch.ones(441), 44100, 24000)) == 240
    for rate in (0, -1, 16.0, 16000.5, float("nan"), None, 10**9):
        with pytest.raises(VarstokError, match="sample rate"):
            resample(torch.ones(9), rate, 24000)


def test_finding_audio_skips_hidden_files_and_survives_a_loop_of_links(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("b.WAV", "sub/a.opus", "._b.wav", "b.txt"):
        (tmp_path / name).touch()
    (tmp_path / "sub/loop").symlink_to(tmp_path)
    assert find_audio(tmp_path) == [tmp_path / "b.WAV", tmp_path / "sub/a.opus"]


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "pcm"])
@pytest.mark.parametrize("rate", [16000, 22050])
def test_files_and_streams_hold_the_sound_and_the_tag(speech, tmp_path, name, rate):
    waveform = resample(speech, RATE, rate)
    write_audio(tmp_path / f"plain.{name}", waveform, rate)
    write_audio(tmp_path / f"file.{name}", waveform.split(5000), rate, synthetic=True)
    (tmp_path / f"stream.{name}").write_bytes(b"".join(encode_stream(waveform.split(5000), rate, name)))
    for path in tmp_path.iterdir():
        assert likeness(read_resampled(path, RATE), speech) > 0.97
        assert (SYNTHETIC_TAG.encode() in path.read_bytes()) == (path.stem != "plain")


def test_wav_is_exact_and_the_same_however_it_is_chunked(speech, tmp_path):
    write_audio(tmp_path / "whole.wav", speech, RATE, synthetic=True)
    write_audio(tmp_path / "parts.wav", iter(speech.split(777)), RATE, synthetic=True)
    assert (tmp_path / "whole.wav").read_bytes() == (tmp_path / "parts.wav").read_bytes()
    assert torch.equal(read_audio(tmp_path / "whole.wav")[0], speech)
    assert soundfile.SoundFile(tmp_path / "whole.wav").comment == SYNTHETIC_TAG
    with wave.open(str(tmp_path / "whole.wav")) as file:
        assert file.readframes(file.getnframes()) == b"".join(encode_stream(speech, RATE, "pcm"))


def test_loud_samples_clip_and_do_not_wrap():
    content = b"".join(encode_stream(torch.tensor([2.0, -2.0]), RATE, "flac"))
    assert soundfile.read(io.BytesIO(content), dtype="int16")[0].tolist() == [32767, -32768]


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "flac"])
def test_a_stream_gives_sound_before_its_input_ends(speech, name):
    chunks = iter(speech.split(4000))
    stream, size = encode_stream(chunks, RATE, name), 0
    while size < 2000:
        size += len(next(stream))
    assert len(list(chunks)) > 6


def test_a_failed_write_leaves_the_old_file(speech, tmp_path):
    (tmp_path / "out.mp3").write_text("old")
    with pytest.raises(VarstokError, match="NaN"):
        write_audio(tmp_path / "out.mp3", [speech, speech * torch.nan], RATE)
    with pytest.raises(VarstokError, match=r"\.wav"):
        write_audio(tmp_path / "out.xyz", speech, RATE)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("rate", [16000, 24000, 44100])
def test_an_mp3_keeps_its_length_and_timing(rate, tmp_path):
    click = torch.zeros(21120).index_fill(0, torch.tensor(1000), 0.9)
    write_audio(tmp_path / "click.mp3", click, rate)
    heard, _ = read_audio(tmp_path / "click.mp3")
    assert (len(heard), heard.argmax()) == (21120, 1000)
