"""Speak every line of a test list, in batches, and go on past the bad ones."""

from functools import lru_cache
from pathlib import Path
from typing import Unpack

from tqdm import tqdm

from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files.overwriting import check_unnamed
from varstok_tts.lists.cases import Case, TestList
from varstok_tts.synthesizer import Options, Synthesizer
from varstok_tts.voices.voice import Voice

GROUP_CHARACTERS = 6000
REMEMBERED_VOICES = 256


def check_folder(test_list: TestList, folder: Path, inputs: list[object], force: bool) -> None:
    """Refuse a folder in which speaking would lose a file, such as one of the list's own recordings."""
    if folder.exists() and not folder.is_dir():
        raise VarstokError(f"{folder} is a file; give a folder for the list's audio")
    recordings = {each for case in test_list.cases for each in (case.prompt_audio, case.recording)}
    outputs = (folder / f"{case.id}.wav" for case in test_list.cases)
    check_unnamed(outputs, [*inputs, *recordings], force)


def speak_list(tts: Synthesizer, test_list: TestList, folder: Path, **options: Unpack[Options]) -> list[str]:
    """Write `folder`/<id>.wav for each case, and return what went wrong with the others."""
    problems = list(test_list.problems)
    voice_of = lru_cache(REMEMBERED_VOICES)(tts.voice)
    group: list[tuple[Case, Voice]] = []

    def speak_group() -> None:
        waveforms = tts.speak_batch([case.text for case, _ in group], [voice for _, voice in group], **options)
        for (case, _), waveform in zip(group, waveforms, strict=True):
            write_audio(folder / f"{case.id}.wav", waveform, tts.sample_rate, synthetic=True)
        bar.update(len(group))
        group.clear()

    with tqdm(total=len(test_list.cases), desc="speaking", unit="line", delay=1) as bar:
        for case in test_list.cases:
            try:
                voice = voice_of(case.prompt_audio, case.prompt_text)
                # A stream checks its input at once, and makes nothing until it is read.
                stream = tts.stream(case.text, voice, **options)
                if len(case.text) > GROUP_CHARACTERS:
                    write_audio(folder / f"{case.id}.wav", stream, tts.sample_rate, synthetic=True)
                    bar.update()
                else:
                    group.append((case, voice))
            except VarstokError as error:
                problems.append(f"{case.id}: {error}")
                bar.update()
            if sum(len(case.text) for case, _ in group) > GROUP_CHARACTERS:
                speak_group()
        speak_group()
    return problems
