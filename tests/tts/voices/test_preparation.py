import warnings

import numpy as np
import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio.reading import read_resampled
from varstok_tts.lists.cases import read_test_list
from varstok_tts.voices.preparation import LOUDNESS_DB, SEARCH_SECONDS, prepare_voice

RATE = 16000


@pytest.fixture(scope="module")
def speeches(clips):
    return sorted((read_resampled(clip, RATE) for clip in clips), key=len)


@pytest.fixture(scope="module")
def speech(speeches):
    return speeches[0]


def prepare(waveform, **options):
    return prepare_voice((waveform, RATE), RATE, **options).waveform


def noise(seconds, level):
    return level * torch.randn(round(seconds * RATE), generator=torch.Generator().manual_seed(0))


def decibels(waveform):
    return 10 * waveform.square().mean().log10().item()


def likeness(first, second):
    """The highest normalised correlation over all shifts."""
    size = len(first) + len(second)
    product = torch.fft.irfft(torch.fft.rfft(first, size) * torch.fft.rfft(second, size).conj(), size)
    return (product.abs().max() / first.norm() / second.norm()).item()


def test_a_short_clean_clip_is_kept_nearly_whole(speech):
    prompt = prepare(speech)
    assert len(prompt) > 0.8 * len(speech)
    assert likeness(prompt, speech - speech.mean()) > 0.995


@pytest.mark.filterwarnings("ignore:the prompt is clipped")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x * 0.002,
        lambda x: (x * 3 / x.abs().max()).clamp(-1, 1),
        lambda x: x * 0.3 + 0.4,
        lambda x: torch.stack([torch.zeros_like(x), x]),
        lambda x: torch.stack([x, -x], 1),
        lambda x: (x.numpy() * 32767).astype(np.int16),
        lambda x: torch.cat([torch.zeros(8 * RATE), x, torch.zeros(5 * RATE)]),
        lambda x: torch.cat([noise(3, 1e-3), noise(0.03, 0.5), noise(20, 1e-3), x]),
    ],
    ids=["quiet", "clipped", "offset", "one channel", "opposite phase", "integers", "silence", "hiss and a click"],
)
def test_a_spoiled_recording_gives_the_same_speech_at_normal_loudness(speech, spoil):
    clean, prompt = prepare(speech), prepare(spoil(speech))
    assert likeness(prompt, clean) > 0.95
    assert abs(len(prompt) - len(clean)) < 0.4 * RATE
    assert abs(decibels(prompt) - LOUDNESS_DB) < 2.5
    assert abs(prompt.mean()) < 1e-3


def test_a_long_recording_gives_a_few_seconds_that_end_in_a_pause(speeches):
    phrase = prepare(speeches[0])[: round(1.6 * RATE)]
    prompt = prepare(torch.cat([phrase, noise(0.3, 1e-4)]).repeat(30))
    assert 2.2 < len(prompt) / RATE < 4.3
    assert decibels(prompt[-800:]) < LOUDNESS_DB - 30


def test_only_the_start_of_a_very_long_file_is_read(speeches, tmp_path):
    passage = torch.cat(speeches)
    long = passage.repeat(round(SEARCH_SECONDS + 100) * RATE // len(passage))
    long[-1] = torch.nan  # would be refused, if it were reached
    soundfile.write(tmp_path / "long.wav", long, RATE, "FLOAT")
    assert 2.2 < len(prepare_voice(tmp_path / "long.wav", 24000).waveform) / 24000 < 4.3


def test_keep_whole_trims_only_the_ends_and_has_a_limit(speeches):
    silence = torch.zeros(2 * RATE)
    inner = torch.cat([speeches[-1], silence, speeches[0]])
    assert 0 <= len(inner) - len(prepare(torch.cat([silence, inner, silence]), keep_whole=True)) < 0.7 * RATE
    with pytest.raises(VarstokError, match="limit of 30 s"):
        prepare(inner.repeat(4), keep_whole=True)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x[: RATE - 1], "lasts only 0.99 s"),
        (lambda x: torch.cat([x[RATE : RATE + 6000], torch.zeros(4 * RATE)]), "under a second"),
        (lambda x: x * 0, "silent"),
        (lambda x: x * 0 + 0.3, "silent"),
        (lambda x: noise(3, 1e-3), "silent"),
        (lambda x: x.index_fill(0, torch.tensor([9]), torch.nan), "NaN"),
        (lambda x: x[:0], "no samples"),
    ],
)
def test_an_unusable_prompt_is_refused(speech, spoil, cause):
    with pytest.raises(VarstokError, match=cause):
        prepare(spoil(speech))


def sound(kind, seconds=5):
    time = torch.arange(seconds * RATE) / RATE
    notes = torch.tensor([110.0, 131, 147, 165, 196, 98])[(2 * time).long() % 6]

    def tone(hertz, harmonics):
        return sum(torch.sin(2 * torch.pi * k * hertz.cumsum(0) / RATE) / k for k in range(1, harmonics + 1))

    made = {
        "plucked bass": lambda: tone(notes, 20) * torch.exp(-4 * (time % 0.5)),
        "chords": lambda: sum(tone(notes * step, 6) for step in (2, 2.52, 3)),
        "vibrato": lambda: tone(2 * notes * (1 + 0.02 * torch.sin(35 * time)), 12),
        "knocks": lambda: (torch.sin(880 * time) + noise(seconds, 0.3)) * torch.exp(-30 * (time % 0.4)),
        "hiss": lambda: noise(seconds, 1),
    }[kind]()
    return made / made.std()


def warnings_of(source, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        prepare_voice(source, RATE, **options)
    return [str(each.message) for each in caught]


SOUNDS = ["plucked bass", "chords", "vibrato", "knocks", "hiss"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SOUNDS)
@pytest.mark.parametrize("gain", [0.3, 10])
def test_other_sounds_around_and_between_the_speech_are_left_out(speeches, kind, gain):
    first, second = speeches[:2]
    other = gain * first.std() * sound(kind)
    clean, prompt = prepare(first), prepare(torch.cat([other, first, other]))
    assert likeness(prompt, clean) > 0.97
    assert abs(len(prompt) - len(clean)) < 0.3 * RATE
    clean = prepare(torch.cat([first, second]), keep_whole=True)
    prompt = prepare(torch.cat([other, first, other, second, other]), keep_whole=True)
    assert likeness(prompt[: 2 * RATE], clean[: 2 * RATE]) > 0.9
    assert likeness(prompt[-2 * RATE :], clean[-2 * RATE :]) > 0.9
    assert abs(len(prompt) - len(clean)) < 0.5 * RATE


@pytest.mark.parametrize("kind", SOUNDS)
def test_sound_without_speech_gives_a_warning(kind):
    [warning] = warnings_of((0.1 * sound(kind), RATE))
    assert "no speech" in warning


def in_a_hall(x):
    response = noise(1, 0.05) * 10 ** (-4 * torch.arange(RATE) / RATE)
    return np.convolve(x, response.index_fill(0, torch.tensor([0]), 1))[: len(x)]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: x + noise(5, 0.3 * x.std())[: len(x)], "much noise"),
        (lambda x: x + 0.4 * x.std() * sound("vibrato")[: len(x)] + 0.4 * x.std() * sound("chords")[: len(x)], "music"),
        (lambda x: (8 * x / x.abs().max()).clamp(-1, 1) * 0.2, "is clipped"),
        (in_a_hall, "echo"),
        (lambda x: torch.cat([x.std() * sound("chords"), x[: round(1.1 * RATE)]]), "s of speech"),
    ],
)
def test_a_poor_prompt_gives_one_warning_that_names_its_fault(speech, spoil, fault):
    [warning] = warnings_of((spoil(speech), RATE))
    assert fault in warning
    assert warnings_of((spoil(speech), RATE), warn=False) == []


@pytest.mark.parametrize(("room", "count"), [("booth-0", 0), ("lecture-1", 1), ("stairway-2", 1)])
def test_only_a_large_room_is_called_a_strong_echo(speeches, shared, room, count):
    response = read_resampled(shared / f"surroundings/rooms/{room}.flac", RATE)
    told = warnings_of((np.convolve(speeches[1], response), RATE))
    assert ["strong echo" in each for each in told] == [True] * count


def test_clean_prompts_give_no_warning(shared, clips):
    lists = [read_test_list(shared / "speech" / name / "pairs.lst") for name in ("dev", "home")]
    prompts = {case.prompt_audio for each in lists for case in each.cases}
    assert len(prompts) == 40
    for prompt in [*prompts, *clips]:
        assert warnings_of(prompt) + warnings_of(prompt, keep_whole=True) == []


def test_the_command_line_shows_the_warning(cli, tmp_path):
    soundfile.write(tmp_path / "song.wav", 0.1 * sound("chords"), RATE)
    command = ["voice", str(tmp_path / "song.wav"), "--out", str(tmp_path / "a.voice")]
    with pytest.warns(UserWarning, match="the prompt song.wav seems to have no speech"):
        assert cli(*command)[0] == 0
