import warnings

import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio.reading import read_resampled
from varstok.audio.writing import write_audio
from varstok_tts import Voice
from varstok_tts.voices import preparation
from varstok_tts.voices.preparation import prepare_voice

RATE = 24_000


@pytest.fixture(scope="module")
def reader(clips):
    """25 s of one man."""
    return torch.cat([read_resampled(clip, RATE) for clip in clips])


@pytest.fixture(scope="module")
def host(tts):
    return tts.speak(
        "Welcome back to the show. My guest today has come a very long way, and will read for us.", "alto", seed=0
    )


@pytest.fixture(scope="module")
def voice(tts, clips):
    with warnings.catch_warnings(action="error"):
        return tts.voice(list(clips))


def seconds(voice):
    return (len(voice.waveform) + len(voice.more_speech)) / RATE


def test_several_files_and_their_folder_give_one_voice_of_nearly_all_their_speech(tts, clips, voice, reader):
    assert 4 < len(voice.waveform) / RATE < 9 and 0.8 < seconds(voice) * RATE / len(reader) <= 1
    assert {span.name for span in voice.spans} == {clip.name for clip in clips}
    assert sum(end - start for _, start, end in voice.spans) == pytest.approx(seconds(voice), rel=0.05)
    assert tts.voice(clips[0].parent).spans == voice.spans


def test_the_speaker_is_measured_on_all_of_it_and_the_transformer_reads_the_stretch(tts, voice, reader):
    prompt, stretch = map(tts._prompts.prompt, (voice, Voice(voice.waveform, RATE)))
    whole = tts.tokenizer.codec.for_new_speech(tts.tokenizer.encode(reader, RATE).voice)
    assert (prompt.speaker_embedding - whole)[:-1].norm() < 0.5 * (stretch.speaker_embedding - whole)[:-1].norm()
    assert len(prompt.ids) == pytest.approx(len(stretch.ids), rel=0.1)


def test_a_saved_long_voice_speaks_the_same_and_names_no_file(tts, voice, tmp_path):
    voice.save(path := tmp_path / "me.voice")
    assert torch.equal(tts.speak("Hello.", path, seed=0), tts.speak("Hello.", voice, seed=0))
    assert voice.spans[0].name.encode() not in path.read_bytes()


@pytest.mark.parametrize("place", [0, 0.5])
def test_of_two_people_the_one_who_talks_most_is_taken(reader, host, place):
    cut = round(place * len(reader))
    with pytest.warns(UserWarning, match="2 voices; took the one that talks most"):
        voice = prepare_voice((torch.cat([reader[:cut], host, reader[cut:]]), RATE), RATE, 6)
    first, last = cut / RATE, (cut + len(host)) / RATE
    assert sum(max(0, min(end, last) - max(start, first)) for _, start, end in voice.spans) < 1 and seconds(voice) > 18


@pytest.mark.filterwarnings("error")
def test_one_person_who_says_it_all_again_is_one_voice_and_no_more_is_kept_than_the_limit(reader, monkeypatch):
    monkeypatch.setattr(preparation, "MOST_SECONDS", 20)
    assert 14 < seconds(prepare_voice((reader[: 10 * RATE].repeat(4), RATE), RATE, 6)) <= 20


def test_a_short_prompt_is_not_searched_for_speakers(clips, monkeypatch):
    monkeypatch.delattr(preparation, "find_speakers")
    voice = prepare_voice(clips[0], RATE, 6)
    assert voice.more_speech is None and [span.name for span in voice.spans] == [clips[0].name]


def test_a_silent_file_among_others_is_left_out_and_bad_sources_are_refused(clips, tmp_path):
    with pytest.raises(VarstokError, match="no audio files"):
        prepare_voice(tmp_path, RATE)
    soundfile.write(silent := tmp_path / "silent.wav", torch.zeros(2 * RATE), RATE)
    with pytest.warns(UserWarning, match="left out 1 of"):
        assert {span.name for span in prepare_voice([silent, clips[1]], RATE).spans} == {clips[1].name}
    for sources, cause in [
        ([], "empty"),
        ([silent] * 2, "silent"),
        ([clips[1], 3], "int"),
        ([clips[1], "no.wav"], "no.wav"),
    ]:
        with pytest.raises(VarstokError, match=cause):
            prepare_voice(sources, RATE)
    with pytest.raises(VarstokError, match="only one recording"):
        prepare_voice(clips[:2], RATE, keep_whole=True)


def test_of_many_recordings_no_more_is_read_than_of_one(clips, monkeypatch):
    monkeypatch.setattr(preparation, "SEARCH_SECONDS", 10)
    voice = prepare_voice([clips[0]] * 1000, RATE, warn=False)
    assert 7 < seconds(voice) <= 10


def test_our_own_speech_in_a_folder_counts_only_where_there_is_no_other(clips, host, tmp_path):
    write_audio(ours := tmp_path / "new.wav", host, RATE, synthetic=True)
    assert preparation.recordings_of(tmp_path) == [ours]
    (theirs := tmp_path / clips[0].name).write_bytes(clips[0].read_bytes())
    assert preparation.recordings_of(tmp_path) == [theirs]
