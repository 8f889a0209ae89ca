import sys
import threading
import warnings
from itertools import islice

import pytest
import torch

from varstok import VarstokError
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.model_folder import WEIGHTS
from varstok_tts import Synthesizer
from varstok_tts.generation.engine_generator import EngineGenerator
from varstok_tts.generation.loop import generate
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import SHIPPED, load_tts

TEXT = "She opened the door, and walked slowly down to the river."


@pytest.fixture(scope="module")
def parts():
    return load_tts("valle")


@pytest.fixture
def without_whisper(monkeypatch):
    monkeypatch.setitem(sys.modules, "whisper", None)
    return Synthesizer.load("valle")


def has_a_mans_pitch(waveform):
    octaves, voiced = track_pitch(waveform)
    return voiced.float().mean() > 0.2 and octaves[voiced].median() < 0


def request_for(parts, text):
    voice = parts.voices[parts.default_voice]
    units, prompt_units = map(parts.front_end.encode, (text, voice.text))
    return Request(units, Prompt(torch.tensor(voice.ids), prompt_units, 0.0))


def test_all_the_weights_that_ship_are_under_fifty_megabytes():
    files = [*WEIGHTS.rglob("*.*"), *SHIPPED.parent.rglob("*.*")]
    assert SHIPPED.parent / "valle/model.safetensors" in files
    assert sum(each.stat().st_size for each in files) < 50e6


def test_it_is_twelve_layers_with_no_duration_predictor_on_the_shipped_tokenizer(parts, tts):
    assert len(parts.model.transformer.blocks) == 12 and parts.model.config.duration_predictor is None
    assert parts.codec.identity == tts.tokenizer.identity


def test_its_built_in_voices_need_no_whisper_and_take_about_as_long_as_the_default_model_s(without_whisper, tts):
    low, high = (without_whisper.speak(TEXT, voice, seed=0) for voice in ("bass", "soprano"))
    usual = len(tts.speak(TEXT, seed=0))
    assert all(0.6 < len(each) / usual < 1.6 for each in (low, high))
    low_octaves, high_octaves = (octaves[voiced].median() for octaves, voiced in map(track_pitch, (low, high)))
    assert high_octaves - low_octaves > 0.7


def test_a_prompt_needs_its_transcript_or_whisper(without_whisper, clips):
    with pytest.raises(VarstokError, match=r"transcript.*varstok\[whisper\]"):
        without_whisper.speak(TEXT, clips[1])
    voice = without_whisper.voice(clips[1], clips[1].with_suffix(".txt").read_text())
    assert has_a_mans_pitch(without_whisper.speak(TEXT, voice, seed=0))


def test_a_saved_voice_takes_the_transcript_that_it_is_given(without_whisper, tts, clips, tmp_path):
    said = clips[1].with_suffix(".txt").read_text()
    tts.voice(clips[1]).save(tmp_path / "wordless.voice")
    without_whisper.voice(clips[1], "She was not an ill disposed young girl.").save(tmp_path / "wrong.voice")
    for name in ("wordless", "wrong"):
        assert without_whisper.voice(tmp_path / f"{name}.voice", said).text == said
    assert without_whisper.voice("bass", said) is without_whisper.voice("bass")


def test_a_transcript_that_cannot_be_the_prompts_is_named_as_the_fault(without_whisper, clips):
    said = clips[1].with_suffix(".txt").read_text()
    for text, length in [(said * 4, "long"), ("He.", "short")]:
        with pytest.raises(VarstokError, match=f"transcript is far too {length}"):
            without_whisper.voice(clips[1], text)
    for text, length in [(f"{said} {said} He was not.", "long"), ("He was not.", "short")]:
        with pytest.warns(UserWarning, match=f"transcript seems too {length}"):
            without_whisper.voice(clips[1], text)
    for text in ("...", "你好"):
        with pytest.raises(VarstokError, match="the prompt's transcript"):
            without_whisper.voice(clips[1], text)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(transcript|lost its place)")
        for clip in clips:
            without_whisper.speak(TEXT, without_whisper.voice(clip, clip.with_suffix(".txt").read_text()), seed=0)


def test_it_converts_with_no_transcript_as_the_default_model_does(without_whisper, clips):
    small = Synthesizer.load("small")
    voice = small.voice(clips[0])
    torch.testing.assert_close(without_whisper.convert(clips[1], voice), small.convert(clips[1], voice))
    assert has_a_mans_pitch(without_whisper.convert(clips[1], clips[0]))


def test_other_voices_speak_while_one_is_transcribed(without_whisper, tts, clips):
    spoken = []

    def transcribe(*_):
        other = threading.Thread(target=lambda: spoken.append(without_whisper.speak("Hi.", "bass")), daemon=True)
        other.start()
        other.join(120)
        return clips[1].with_suffix(".txt").read_text() if spoken else ""

    without_whisper._prompts._transcriber = transcribe
    assert has_a_mans_pitch(without_whisper.speak("Hi.", tts.voice(clips[1]), seed=0))


def test_it_says_when_it_has_lost_words(without_whisper, monkeypatch):
    whole = EngineGenerator.__call__
    monkeypatch.setattr(EngineGenerator, "__call__", lambda *given: (step for step in islice(whole(*given), 30)))
    for temperature, remedy in [(0, "a higher temperature"), (1, "another seed")]:
        with pytest.warns(UserWarning, match=f"words may be missing or repeated; try {remedy}"):
            without_whisper.speak(TEXT * 2, seed=0, temperature=temperature)


def test_its_attention_follows_the_text_that_it_spoke_and_not_another(parts):
    steps = generate(parts.model.with_one_attempt(), [request_for(parts, TEXT)], parts.model.config.sampling, [[0]])
    said = tuple(token for (token,) in steps)
    own, other = (parts.model.review(request_for(parts, text), said) for text in (TEXT, f"{TEXT} {TEXT}"))
    assert own.errors < 5 < 20 < other.errors


def test_its_export_gives_the_same_greedy_tokens_in_transformers(parts, cli, tmp_path):
    from transformers import AutoModelForCausalLM

    assert cli("export", "--model", "valle", "--out", tmp_path)[0] == 0
    request = request_for(parts, TEXT)
    greedy = parts.model.config.sampling.replace(temperature=0)
    steps = generate(parts.model.with_one_attempt(), [request], greedy, [[0]])
    ours = [token for (token,) in steps][:39]  # before any logit filter can act
    prefix = parts.model.sequence(request)[None]
    theirs = AutoModelForCausalLM.from_pretrained(tmp_path).generate(prefix, do_sample=False, max_new_tokens=39)
    assert theirs[0, prefix.shape[1] :].tolist() == ours
