from concurrent.futures import ThreadPoolExecutor

import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio.reading import read_resampled, resample
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer, Voice

TEXT = "The river was wide, and nobody knew the way across."
RATE = 24_000


@pytest.fixture(scope="module")
def voice(tts, clips):
    return tts.voice(clips[1])


def octaves(waveform):
    pitch, voiced = track_pitch(waveform)
    return float(pitch[voiced].median())


def levels(waveform):
    """Decibels of each 10 ms, below the loudest."""
    power = waveform[: len(waveform) // 240 * 240].view(-1, 240).square().mean(dim=1)
    return 10 * (power / power.max() + 1e-12).log10()


def longest_pause(waveform):
    return float(((levels(waveform) > -25).nonzero()[:, 0].diff().max() - 1) / 100)


def test_the_seed_decides_the_audio(tts, voice):
    first = tts.speak(TEXT, voice, seed=0)
    assert first.ndim == 1 and first.dtype == torch.float32
    assert torch.equal(first, Synthesizer.load().speak(TEXT, voice, seed=0))
    assert not torch.equal(first[:RATE], tts.speak(TEXT, voice, seed=1)[:RATE])


def test_a_stream_starts_early_and_joins_to_the_same_audio(tts, voice):
    text = f"{TEXT} So they waited."
    speech = tts.stream(text, voice, seed=3)
    first = next(speech)
    early = speech.token_count
    assert torch.equal(torch.cat([first, *speech]), tts.speak(text, voice, seed=3))
    assert early < speech.token_count / 3 and speech.progress == 1


def test_threads_do_not_disturb_one_another(tts, voice):
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda seed: tts.speak("Good morning.", voice, seed=seed), range(4)))
    torch.testing.assert_close(together, [tts.speak("Good morning.", voice, seed=seed) for seed in range(4)])


def test_a_batch_is_spoken_as_its_texts_are_alone(tts, voice):
    texts, voices = ["Yes.", f"{TEXT} So they waited."], [voice, "bass"]
    alone = [tts.speak(text, each, temperature=0) for text, each in zip(texts, voices, strict=True)]
    torch.testing.assert_close(tts.speak_batch(texts, voices, temperature=0), alone, atol=1e-3, rtol=0)


@pytest.mark.parametrize("speed", [0.5, 2])
def test_speed_changes_the_tempo_and_not_the_pitch(tts, voice, speed):
    plain, changed = (tts.speak(TEXT, voice, seed=0, speed=each) for each in (1, speed))
    assert len(plain) / len(changed) == pytest.approx(speed, rel=0.02)
    assert octaves(changed) == pytest.approx(octaves(plain), abs=1 / 12)


def test_built_in_voices_run_from_low_to_high(tts):
    pitches = [octaves(tts.speak(TEXT, name, seed=0)) for name in tts.voice_names]
    assert len(pitches) == 6 and max(pitches[:2]) + 0.4 < min(pitches[-2:])


def test_speech_takes_the_prompts_pitch(tts, clips):
    low = read_resampled(clips[1], RATE)
    for prompt in (low, resample(low, 36_000, RATE)):
        assert octaves(tts.speak(TEXT, (prompt, RATE), seed=0)) == pytest.approx(octaves(prompt), abs=0.2)


def test_a_fast_speaker_gives_faster_speech_than_a_slow_one(tts):
    slow, fast = (tts.speak("We walked along the shore until it grew dark", seed=0, speed=x) for x in (0.75, 1.3))
    assert len(tts.speak(TEXT, (slow, RATE), seed=0)) > 1.08 * len(tts.speak(TEXT, (fast, RATE), seed=0))


def test_marks_give_pauses_and_a_line_end_does_not(tts):
    # The words have no stop or fricative, which can be as quiet as a pause.
    none, line_end, comma, stop, paragraph = (
        longest_pause(tts.speak(f"We were all alone{mark}no one in a mile.", seed=0))
        for mark in (" ", "\n", ", ", ". ", ".\n\n")
    )
    assert none == line_end < 0.1 < comma < stop < paragraph


@pytest.mark.parametrize("word", ["Hi.", "A", "No!"])
def test_one_word_is_a_short_voiced_sound(tts, voice, word):
    waveform = tts.speak(word, voice, seed=0)
    assert 0.2 < len(waveform) / RATE < 1 and waveform.std() > 0.02 and track_pitch(waveform)[1].sum() > 7


def test_each_repeated_word_takes_its_time(tts, voice):
    few, many = (len(tts.speak("never " * count, voice, seed=0)) for count in (6, 18))
    assert 2.3 < many / few < 3.3


def test_long_text_is_all_spoken_in_one_voice_with_no_click_at_a_join(tts, voice):
    sentence = tts.speak(TEXT, voice, seed=0)
    chunks = list(tts.stream(f"{TEXT} " * 6, voice, seed=0))
    waveform = torch.cat(chunks)
    assert 6 < len(waveform) / len(sentence) < 7.2
    assert octaves(waveform[-len(sentence) :]) == pytest.approx(octaves(sentence), abs=0.2)
    pauses = [place for place, chunk in enumerate(chunks) if not chunk.any()]
    assert len(pauses) == 5 and all(chunks[place - 1][-1] == 0 == chunks[place + 1][0] for place in pauses)


@pytest.mark.parametrize(
    "spoil", [lambda x: x * 0.003, lambda x: x * 0.3 + 0.4, lambda x: (x * 3 / x.abs().max()).clamp(-1, 1)]
)
def test_a_spoiled_prompt_gives_speech_at_normal_loudness(tts, clips, spoil):
    waveform = tts.speak(TEXT, (spoil(read_resampled(clips[1], RATE)), RATE), seed=0)
    assert -29 < 20 * waveform.std().log10() < -19 and waveform.abs().max() < 1


@pytest.mark.parametrize(("name", "rate"), [("a.wav", 8000), ("a.flac", 96_000), ("a.mp3", 44_100), ("a.ogg", 22_050)])
def test_a_prompt_in_another_format_gives_the_same_voice(tts, clips, voice, tmp_path, name, rate):
    soundfile.write(tmp_path / name, read_resampled(clips[1], rate)[:, None].repeat(1, 2), rate)
    voices = (voice, tts.voice(tmp_path / name))
    clean, converted = (torch.cat([tts.speak(TEXT, each, seed=seed) for seed in range(4)]) for each in voices)
    assert octaves(converted) == pytest.approx(octaves(clean), abs=0.15)
    assert len(converted) == pytest.approx(len(clean), rel=0.1)


def test_a_wrong_transcript_changes_nothing(tts, clips, voice):
    misled = tts.voice(clips[1], "Something else entirely.")
    assert torch.equal(tts.speak(TEXT, misled, seed=0), tts.speak(TEXT, voice, seed=0))


def test_a_saved_voice_gives_the_same_audio_and_a_damaged_one_is_refused(tts, voice, tmp_path):
    path = tmp_path / "me.voice"
    voice.save(path)
    assert torch.equal(tts.speak("Hello.", path, seed=0), tts.speak("Hello.", voice, seed=0))
    whole = path.read_bytes()
    for damaged, cause in [
        (whole[:-100], "damaged"),
        (whole[:-2] + bytes([whole[-2] ^ 1, whole[-1]]), "damaged"),
        (whole.replace(b'"version":"2"', b'"version":"9"'), "upgrade"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(VarstokError, match=cause):
            Voice.load(path)


@pytest.mark.parametrize(
    "options", [{"speed": 0}, {"speed": float("nan")}, {"seed": 0.5}, {"temperature": -1}, {"top_p": 0}, {"top_k": -1}]
)
def test_bad_options_are_refused_at_the_call(tts, options):
    with pytest.raises(VarstokError, match=next(iter(options))):
        tts.stream(TEXT, **options)


def test_a_lexicon_may_be_a_dictionary(tts):
    spoken = Synthesizer.load(lexicon={"SQL": "sequel"}).speak("I know SQL.", temperature=0)
    assert torch.equal(spoken, tts.speak("I know sequel.", temperature=0))
