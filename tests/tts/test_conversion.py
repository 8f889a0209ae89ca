import numpy as np
import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio.reading import read_audio, read_resampled, resample
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer, conversion


def loudness(waveform):
    return waveform.unfold(0, 1200, 1200).std(dim=1).sqrt()


def test_the_timing_and_melody_stay_and_the_voice_is_the_others(cli, tts, clips, tmp_path):
    assert cli("convert", clips[0], "--voice", "soprano", "--out", tmp_path / "a.wav")[0] == 0
    source, new = read_resampled(clips[0], tts.sample_rate), read_audio(tmp_path / "a.wav")[0]
    assert len(new) == len(source) and "Synthetic" in soundfile.SoundFile(tmp_path / "a.wav").comment
    assert new.numpy() == pytest.approx(tts.convert(read_audio(clips[0]), "soprano").numpy(), abs=1e-3)
    assert np.corrcoef(loudness(source), loudness(new))[0, 1] > 0.8
    (old, old_voiced), (octaves, voiced), (target, in_target) = map(
        track_pitch, [source, new, tts.voice("soprano").waveform]
    )
    moved = (octaves - old)[old_voiced & voiced]
    assert moved.median() > 0.5 and (moved - moved.median()).abs().median() < 0.07
    assert abs(octaves[voiced].median() - target[in_target].median()) < 0.2


def test_a_long_recording_is_converted_in_windows_cut_at_pauses(tts, clips, monkeypatch):
    monkeypatch.setattr(conversion, "WINDOW_SECONDS", 5)
    speech = read_resampled(clips[1], 22_050)
    hum = 0.0003 * torch.randn(12 * 22_050 + 7, generator=torch.Generator().manual_seed(0))
    source = torch.cat([speech, speech, hum, speech])
    windows, encode = [], tts.tokenizer.encode
    voice = tts.voice(clips[0])
    tts.stream("Hi.", voice)
    monkeypatch.setattr(tts.tokenizer, "encode", lambda window, rate: windows.append(window) or encode(window, rate))
    chunks = tts.convert_chunks((source, 22_050), voice)
    first = next(chunks)
    assert len(windows) == 1
    new, source = torch.cat([first, *chunks]), resample(source, 22_050, tts.sample_rate)
    assert len(new) == len(source) and max(map(len, windows)) < 7.5 * tts.sample_rate
    assert windows[0][-2000:].std() < 0.2 * speech.std()
    assert np.corrcoef(loudness(source), loudness(new))[0, 1] > 0.85
    assert not new[9 * tts.sample_rate : 16 * tts.sample_rate].any()


def test_a_few_words_in_a_long_silence_are_converted_as_they_are_alone(tts, clips):
    speech = read_resampled(clips[1], tts.sample_rate)
    hum = 0.0003 * torch.randn(100 * tts.sample_rate, generator=torch.Generator().manual_seed(0))
    alone, late = (tts.convert((each, tts.sample_rate)) for each in (speech, torch.cat([hum, speech])))
    assert not late[: 98 * tts.sample_rate].any()
    assert np.corrcoef(loudness(alone), loudness(late[len(hum) :]))[0, 1] > 0.9


@pytest.mark.parametrize("decibels", [-58, -66])
@pytest.mark.parametrize("loud", ["a clap", "another speaker"])
def test_quiet_speech_is_converted_after_something_loud(tts, clips, loud, decibels):
    rate, speech = tts.sample_rate, read_resampled(clips[0], tts.sample_rate)
    clap = torch.randn(rate // 5, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, -3, rate // 5)
    lead = torch.cat([clap.clamp(-1, 1) if loud == "a clap" else speech, torch.zeros(3 * rate)])
    quiet = speech / speech.std() * 10 ** (decibels / 20)
    alone, after = tts.convert((quiet, rate)), tts.convert((torch.cat([lead, quiet]), rate))[len(lead) :]
    assert (after == 0).float().mean() < 0.01 and np.corrcoef(loudness(alone), loudness(after))[0, 1] > 0.7


def test_a_few_words_in_a_long_hum_are_not_turned_down_as_a_clap_is(tts, clips, monkeypatch):
    rate, windows, encode = tts.sample_rate, [], tts.tokenizer.encode
    hum = 0.004 * torch.randn(30 * rate, generator=torch.Generator().manual_seed(0))
    source = torch.cat([hum, 3 * read_resampled(clips[1], rate)[:rate]])
    monkeypatch.setattr(tts.tokenizer, "encode", lambda window, rate: windows.append(window) or encode(window, rate))
    tts.convert((source, rate))
    assert torch.equal(windows[-1], source)


@pytest.mark.parametrize("samples", [1, 500, 30_000])
def test_silence_stays_silent_at_any_length(tts, samples):
    assert torch.equal(tts.convert((torch.zeros(samples), 24_000)), torch.zeros(samples))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.wav"], "absent.wav"),
        (["broken.wav"], "not audio"),
        (["out.wav"], "an input too"),
        (["broken.wav", "--prompt", "out.wav"], "an input too"),
        (["broken.wav", "--prompt", "a.wav", "--voice", "bass"], "not both"),
    ],
)
def test_bad_input_is_one_line_and_leaves_the_old_output(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for name in ("broken.wav", "out.wav"):
        (tmp_path / name).write_text("old")
    status, _, error = cli("convert", *arguments, "--out", "out.wav")
    assert status and error.count("\n") == 1 and cause in error and (tmp_path / "out.wav").read_text() == "old"


def test_a_model_without_voice_vectors_is_refused(paper_parts, clips):
    with pytest.raises(VarstokError, match="cannot convert"):
        Synthesizer(paper_parts).convert(clips[0], clips[1])
