import re
from dataclasses import replace

import pytest
import torch

from varstok import VarstokError
from varstok.audio.reading import read_resampled
from varstok_recipes.corpora import Utterance, read_corpus, write_manifest
from varstok_recipes.corpora.labelling import punctuation
from varstok_recipes.corpora.labelling.punctuation import WhisperPunctuator
from varstok_tts.lists.cases import read_test_list


def words_of(text):
    return re.findall(r"[\w']+", text)


@pytest.fixture(scope="module")
def listener(whisper_tiny):
    return WhisperPunctuator(whisper_tiny)


def test_the_command_adds_marks_and_changes_nothing_else(cli, clips, whisper_tiny, tmp_path):
    (tmp_path / "broken.wav").write_text("not audio")
    given = [
        Utterance("a", clips[1], "me", "HE WAS NOT AN ILL DISPOSED YOUNG MAN", 2.99, "train"),
        Utterance("b", clips[2], "me", "Already marked, and wrong"),
        Utterance("c", clips[3], "me"),
        Utterance("d", tmp_path / "broken.wav", "me", "NOT HEARD"),
    ]
    write_manifest(tmp_path / "in.jsonl", given)
    command = ["prepare", "punctuation", "--corpus", tmp_path / "in.jsonl", "--whisper", whisper_tiny, "--out"]
    status, manifest, errors = cli(*command, tmp_path / "out")
    assert status == 0 and "1 texts have model-labelled punctuation" in errors and "1 failed" in errors
    made = [replace(each, audio=each.audio.resolve()) for each in read_corpus(manifest.strip()).utterances]
    assert made == [replace(given[0], text=made[0].text), *given[1:]]
    assert words_of(made[0].text) == given[0].text.split() and made[0].text.endswith("MAN.")
    assert "is an input too" in cli(*command, tmp_path / "in.jsonl")[2]


def test_a_stopped_run_goes_on_from_its_last_batch(clips, tmp_path, monkeypatch):
    monkeypatch.setattr(punctuation, "_BATCH", 2)
    utterances, sizes = [Utterance(clip.stem, clip, "me", f"WELL IS IT {clip.stem}") for clip in clips], []

    def listen(waveforms, texts):
        sizes.append(len(texts))
        if len(sizes) == 2:
            raise KeyboardInterrupt
        return [["—", "", "", "?"] for _ in texts]

    def run():
        return punctuation.restore_punctuation(utterances, tmp_path / "journal", "a model", lambda: listen)

    with pytest.raises(KeyboardInterrupt):
        run()
    with (tmp_path / "journal").open("a") as journal:
        journal.write('\n{"cut off')
    assert [each.text for each in run().utterances] == [f"WELL — IS IT {clip.stem}?" for clip in clips]
    assert run().restored == 5 and sizes == [2, 2, 2, 1]


def test_questions_are_told_from_statements(listener, shared):
    cases = sorted(read_test_list(shared / "speech/dev/pairs.lst").cases, key=lambda case: len(case.text))
    questions = [case for case in cases if case.text.endswith("?")][:3]
    chosen = questions + [case for case in cases if case.text.endswith(".")][:3]
    waveforms = [read_resampled(case.recording, 16000) for case in chosen]
    marks = listener(waveforms, [words_of(case.text.upper()) for case in chosen])
    assert [each[-1] for each in marks] == [*"???..."]


def test_a_clip_longer_than_whispers_window_is_heard_to_its_end(listener, clips):
    order = [*clips, clips[0]]
    waveform = torch.cat([read_resampled(clip, 16000) for clip in order])
    texts = [clip.with_suffix(".txt").read_text().split() for clip in order]
    [marks] = listener([waveform], [[word for text in texts for word in text]])
    assert len(waveform) > 30 * 16000 and len(marks) == sum(map(len, texts))
    assert marks[-len(texts[-1]) - 1] == "." and sum(map(bool, marks)) < len(marks) / 4


def test_another_language_is_refused(clips, tmp_path):
    dutch = Utterance("a", clips[0], "me", "ik weet niet hoe het met je gaat maar dat is voor een andere keer")
    with pytest.raises(VarstokError, match="only English"):
        punctuation.restore_punctuation([dutch], tmp_path / "journal", "", pytest.fail)
