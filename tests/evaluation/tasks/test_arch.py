import json
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score
from sklearn.model_selection import train_test_split

from varstok import VarstokError
from varstok_eval.scorers.base import Clip
from varstok_eval.tasks.arch.corpora import READERS, read_labelled_manifest
from varstok_eval.tasks.arch.evaluation import fit_and_predict, macro_f1


def touch(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def write_lines(path, entries):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    return path


def test_emovo_tests_each_actor_in_turn(tmp_path):
    actors, emotions = ["f1", "f2", "f3", "m1", "m2", "m3"], ["dis", "gio", "neu", "pau", "rab", "sor", "tri"]
    touch(tmp_path, [f"EMOVO/{a}/{e}-{a}-{line}.wav" for a in actors for e in emotions for line in ("b1", "n5")])
    task = READERS["emovo"](tmp_path)
    assert Counter(example.label for example in task.examples) == dict.fromkeys(emotions, 12)
    for actor, (train, test) in zip(actors, task.folds(), strict=True):
        assert (len(train), len(test)) == (63, 14)
        assert {task.examples[i].audio.parent.name for i in test} == {actor}
        assert actor not in {task.examples[i].audio.parent.name for i in train}


def test_ravdess_is_split_at_random_without_song_or_copies(tmp_path):
    names = [f"Actor_{a:02}/03-01-0{e}-01-01-01-{a:02}.wav" for a in range(1, 11) for e in range(1, 9)]
    touch(tmp_path, [*names, *(f"copy/{name}" for name in names), "Actor_01/03-02-01-01-01-01-01.wav"])
    task = READERS["ravdess"](tmp_path)
    ids, ((train, test),) = [example.id for example in task.examples], task.folds()
    rest, expected_test = train_test_split(ids, test_size=0.2, random_state=42)
    assert len(ids) == 80 and [ids[i] for i in test] == expected_test
    assert [ids[i] for i in train] == train_test_split(rest, test_size=0.2, random_state=42)[0]
    assert task.examples[ids.index("03-01-05-01-01-01-02")].label == "angry"


def test_audio_mnist_has_five_folds_of_twelve_speakers(tmp_path):
    touch(
        tmp_path,
        [f"data/{s:02}/{digit}_{s:02}_{take}.wav" for s in range(1, 61) for digit in (0, 7) for take in (0, 1)],
    )
    task = READERS["audio_mnist"](tmp_path)
    folds = [[{int(task.examples[i].audio.parent.name) for i in part} for part in fold] for fold in task.folds()]
    assert {example.label for example in task.examples} == {"0", "7"}
    assert sorted(speaker for _, test in folds for speaker in test) == list(range(1, 61))
    assert folds[0][1] == {12, 47, 59, 15, 27, 41, 4, 11, 21, 31, 44, 50}
    for (train, test), (_, validation) in zip(folds, folds[1:] + folds[:1], strict=True):
        assert train == set(range(1, 61)) - test - validation
    assert len(task.limited(3).examples) == 3 * 2 * 5


@pytest.mark.parametrize(("lists", "audio"), [("dataset/slurp", "audio/slurp_real"), (".", "slurp_real")])
def test_slurp_keeps_its_own_split_and_every_recording(lists, audio, tmp_path):
    for part in ("train", "devel", "test"):
        files = [f"audio-{part}.flac", f"audio-{part}-headset.flac"]
        entry = {"slurp_id": 1, "intent": f"{part}_query", "recordings": [{"file": name, "wer": 0} for name in files]}
        write_lines(tmp_path / lists / f"{part}.jsonl", [entry])
        touch(tmp_path / audio, files)
    task = READERS["slurp"](tmp_path)
    assert [[task.examples[i].label for i in part] for part in task.folds()[0]] == [
        ["train_query"] * 2,
        ["test_query"] * 2,
    ]
    assert all(example.audio.is_file() for example in task.examples)


@pytest.mark.parametrize("corpus", READERS)
def test_a_folder_without_the_corpus_is_refused(corpus, refused, tmp_path):
    assert str(tmp_path) in refused("arch", f"--{corpus.replace('_', '-')}", tmp_path)


def test_a_manifest_s_bad_lines_are_listed(tmp_path):
    touch(tmp_path, ["a.wav", "é b.wav"])
    good = [
        {"audio": "a.wav", "label": 0, "split": "Train"},
        {"audio": "é b.wav", "label": "e\u0301\xa0x ", "split": "test"},
    ]
    bad = [good[0] | {"split": "test"}, good[0] | {"audio": "absent.wav"}, {"audio": "a.wav"}, [1]]
    path = write_lines(tmp_path / "m.jsonl", good + bad)
    path.write_bytes(path.read_text().replace("\n", "\r\n\r\n").encode("utf-16"))
    task = read_labelled_manifest(path, "label")
    assert ([example.label for example in task.examples], task.folds()) == (["0", "é x"], [([0], [1])])
    assert len(task.skipped) == len(bad)
    with pytest.raises(VarstokError, match=r"no 'speaker'.*--label"):
        read_labelled_manifest(path, "speaker")
    with pytest.raises(VarstokError, match="only some lines"):
        read_labelled_manifest(write_lines(path, [good[0], good[1] | {"split": None}]), "label")


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-1, 5)), min_size=1, max_size=30))
def test_macro_f1_equals_scikit_learn_s(pairs):
    labels, predicted = np.array(pairs).T
    classes = sorted({*labels, *predicted} - {-1})
    expected = f1_score(labels, predicted, labels=classes, average="macro", zero_division=0)
    assert macro_f1(labels, predicted, np.ones(len(pairs))) == pytest.approx(expected)


def test_the_probe_is_seeded_and_leaves_the_global_generator_alone():
    features, labels = torch.randn(40, 4), torch.arange(40) % 3
    state = torch.get_rng_state()
    assert torch.equal(*(fit_and_predict(features[:8], labels[:8], features, 3, seed=1) for _ in range(2)))
    assert torch.equal(state, torch.get_rng_state())


@pytest.fixture
def speakers(shared, write, tmp_path):
    """A second and a half from each of 30 utterances by each of four speakers. Half are for the test."""
    entries = [json.loads(line) for line in (shared / "speech/train.jsonl").read_text().splitlines()]
    lines = []
    for speaker, _ in Counter(entry["speaker"] for entry in entries).most_common(4):
        for n, entry in enumerate([entry for entry in entries if entry["speaker"] == speaker][:30]):
            clip = Clip.read(shared / "speech" / entry["audio"])
            path = write(f"{speaker}-{n}.wav", clip.waveform[:24_000])
            lines.append({"audio": path.name, "speaker": speaker, "split": "test" if n % 2 else "train"})
    return ["arch", "--manifest", write_lines(tmp_path / "speakers.jsonl", lines), "--label", "speaker"]


def test_the_probe_learns_speakers_but_not_shuffled_labels(speakers, evaluate):
    real, shuffled = (evaluate(*speakers, "--with-voice", *control) for control in ([], ["--shuffle-labels"]))
    assert real["metrics"]["accuracy"]["interval"][0] > 0.5
    standard_error = (0.25 * 0.75 / 60) ** 0.5
    assert shuffled["metrics"]["accuracy"]["mean"] == pytest.approx(0.25, abs=3 * standard_error)
    labels, predicted = ([row[key] for row in real["csv"]] for key in ("label", "predicted"))
    assert real["metrics"]["macro_f1"]["mean"] == pytest.approx(f1_score(labels, predicted, average="macro"))


def test_folds_are_averaged_and_an_unreadable_clip_counts_as_wrong(speech, write, evaluate, tmp_path):
    for n, name in enumerate(
        ["dis-f1-b1", "gio-f1-b1", "dis-f1-b2", "gio-f1-b2"]
        + [f"{e}-m1-b{k}" for e in ("dis", "gio") for k in range(3)]
    ):
        write(f"emovo/{name}.wav", speech.waveform[4000 * n : 4000 * (n + 1)])
    (tmp_path / "emovo/dis-m1-b0.wav").write_text("not audio")
    with pytest.warns(UserWarning, match="1 skipped"):
        report = evaluate("arch", "--emovo", tmp_path / "emovo", "--paper")
    by_fold = [[row["label"] == row["predicted"] for row in report["rows"] if row["fold"] == fold] for fold in (0, 1)]
    accuracy = report["metrics"]["emovo_accuracy"]
    assert (accuracy["count"], accuracy["failures"], list(map(len, by_fold))) == (10, 1, [4, 6])
    assert accuracy["mean"] == pytest.approx(np.mean([np.mean(fold) for fold in by_fold]))
    assert report["markdown"].splitlines()[0].count("EMOVO accuracy") == 1


def test_absolute_paths_of_a_manifest_give_ids_that_differ_and_name_no_folder(write, speech, tmp_path):
    lines = [{"audio": str(write(f"{folder}/a.wav", speech)), "label": folder} for folder in ("ann", "bo")]
    ids = {each.id for each in read_labelled_manifest(write_lines(tmp_path / "m.jsonl", lines), "label").examples}
    assert len(ids) == 2 and not any("ann" in each or tmp_path.name in each for each in ids)
