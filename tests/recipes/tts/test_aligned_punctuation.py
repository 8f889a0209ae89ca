import numpy as np
import pytest
import torch

from varstok.codecs.source_filter.signal.layout import FEATURES, PERIODICITY, PITCH
from varstok_recipes.tts.phrases import cut_phrases, with_pauses, with_questions, with_rare_punctuation
from varstok_tts.text.front_end import SPECIAL_SYMBOLS, PhonemeFrontEnd, is_pause
from varstok_tts.text.symbols import COMMA_KINDS


def aligned(text, silences):
    """Eight frames for each sound, and the given silence after each word."""
    front_end, owners, sound = PhonemeFrontEnd(), [], 0
    for rows, silence in zip(front_end.word_rows(text), silences, strict=True):
        owners += [sound + frame // 8 for frame in range(8 * len(rows))] + [-1] * silence
        sound += len(rows)
    return with_pauses(front_end.encode(text), torch.tensor(owners), shortest=7)


def punctuation_of(units):
    units = torch.as_tensor(units)
    kinds = {number: mark for mark, number in COMMA_KINDS.items()}
    return "".join(kinds.get(kind, SPECIAL_SYMBOLS[mark]) for kind, mark in units[is_pause(units), 1:].tolist())


def speech(marked, last_octaves):
    features = torch.full((int(marked.lengths.sum()), FEATURES), -3.0)
    features[:, PERIODICITY], features[:, PITCH] = 1, 0
    features[-20:, PITCH] = torch.linspace(0, last_octaves, 20)[:, None]
    return features


@pytest.mark.parametrize(
    ("text", "silences", "expected"),
    [
        ("no! one, two, three?", [20, 20, 3, 0], ".!,?"),
        ("no, one two three.", [0, 50, 0, 9], ".,."),
        ("no; one: two— three", [9, 9, 9, 9], ".;:—."),
        ("no one two three", [50, 10, 0, 9], "..,."),
    ],
)
def test_each_heard_pause_has_its_mark(text, silences, expected):
    marked = aligned(text, silences)
    assert punctuation_of(marked.units) == expected
    assert marked.lengths.sum() == 8 * (~is_pause(marked.units)).sum() + sum(silences)


def test_phrases_are_cut_at_every_sentence_and_keep_their_last_mark():
    marked = aligned("no? one, two three!", [8, 8, 0, 8])
    record = marked._asdict() | {"ids": torch.zeros(int(marked.lengths.sum()))}
    assert [punctuation_of(each.units) for each in cut_phrases(record, 16, 75, 999, np.random.default_rng(0))] == [
        ".?",
        ".,!",
    ]


@pytest.mark.parametrize("written", ".?")
@pytest.mark.parametrize(("octaves", "expected"), [(0.5, ".?"), (-0.3, "..")])
def test_a_question_mark_means_a_rise(written, octaves, expected):
    marked = aligned(f"you are leaving{written}", [0, 0, 0])
    features, relabelled = with_questions(speech(marked, octaves), marked, None)
    assert punctuation_of(relabelled.units) == expected and torch.equal(features, speech(marked, octaves))


def test_some_statements_are_given_a_rise_and_only_those_a_question_mark():
    marked = aligned("you are leaving.", [0, 0, 0])
    falling = speech(marked, -0.3)
    copies = [with_questions(falling, marked, np.random.default_rng(seed)) for seed in range(60)]
    asked = [features for features, each in copies if punctuation_of(each.units) == ".?"]
    assert 2 < len(asked) < 16 and sum(torch.equal(features, falling) for features, _ in copies) == 60 - len(asked)
    for features in asked:
        assert features[-1, PITCH] > 0.35 and features[:, PITCH.start].diff().abs().max() < 0.1
        assert torch.equal(features[:20], falling[:20])


def test_rare_punctuation_are_given_only_to_pauses_that_sound_like_them():
    marked = aligned("no. one. two, three, four.", [20, 60, 10, 40, 9])
    copies = [punctuation_of(with_rare_punctuation(marked, np.random.default_rng(seed)).units) for seed in range(60)]
    assert [set(each) for each in zip(*copies, strict=True)] == [
        set(each) for each in [".", ".;:", ".", ",", ",—", "."]
    ]
