import numpy as np
import pytest
import torch

from varstok import VarstokError
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.generation.loop import generate
from varstok_tts.models import guided
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import build_model

PAUSES = np.array([True, *[False] * 10, True])
AIDS = {"joined": True, "guided_layers": [1], "attempts": 3}


@pytest.fixture
def model(paper_parts):
    config = paper_parts.model.config.replace(aids=AIDS)
    return build_model(config, paper_parts.codec, len(paper_parts.front_end.symbols)).eval()


@pytest.fixture
def ask(paper_parts):
    encode = paper_parts.front_end.encode
    return lambda text: Request(encode(text), Prompt(torch.arange(10), encode("a prompt"), 0.0))


@pytest.mark.parametrize(
    ("sounds", "first_error"),
    [
        (range(12), None),
        ([0, 1, 2, 4, 3, 4, 5, 6, 7, 8, 9, 10], None),
        ([0, 1, 2, 3, 8, 9, 10, 11], 12),
        ([0, 1, 2, 3, 4, 5, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], 18),
        ([0, 1, *[2] * 9, *range(3, 12)], 6),
        ([*range(12), *[11] * 9], None),
        ([*range(12), *[11] * 14], 33),
        (range(8), 23),
    ],
    ids=["clean", "wavering", "skip", "repeat", "stall", "pause", "running on", "early end"],
)
def test_the_first_error_is_found(sounds, first_error):
    places = np.repeat(sounds, 3)
    places[1] = 9  # a glance
    errors = guided.alignment_errors(places, np.full(len(places), 0.027), PAUSES)
    assert next(iter(errors.nonzero()[0]), None) == first_error


@pytest.mark.parametrize(("path", "errors"), [([0, 1, 2, 3, 4, 5, 6], 0), ([0, 1, 2], 3)])
def test_a_review_follows_the_guided_heads_through_the_text_after_the_prompt(model, ask, monkeypatch, path, errors):
    request, ids = ask("he was"), (3,) * 2 * len(path)
    sequence = [*model.sequence(request).tolist(), *ids]
    join = sequence.index(model.layout.join)
    looks = torch.zeros(2, len(sequence), len(sequence))
    for ahead in (0, 1):
        looks[ahead, -len(ids) :].scatter_(1, join + ahead + torch.tensor(path).repeat_interleave(2)[:, None], 9)
    monkeypatch.setattr(model, "states_and_attention", lambda ids: (None, [looks[None]]))
    assert model.review(request, ids).errors == errors


@pytest.mark.parametrize(("errors", "kept"), [([0], 0), ([2, 0], 1), ([3, 1, 2], 1)])
def test_an_attempt_is_made_again_from_before_its_error(model, ask, monkeypatch, errors, kept):
    made = []

    def review(request, ids):
        made.append(ids)
        return guided.Attempt(ids, errors[len(made) - 1] * (np.arange(len(ids)) == 16))

    monkeypatch.setattr(model, "review", review)
    model.head.weight.data[-1] = 0
    said = tuple(token for (token,) in generate(model, [ask("he was")], Sampling(top_k=20), [[0]]))
    assert len(set(made)) == len(errors) and said == made[kept]
    assert all(ids[:6] == made[0][:6] and ids[6:12] != made[0][6:12] for ids in made[1:2])


@pytest.mark.parametrize(("first", "expected"), [(0.6, [0.6, 0.75, 0.9]), (0.9, [0.9, 1, 1]), (2, [2, 2, 2]), (0, [0])])
def test_each_new_attempt_is_warmer_and_a_greedy_one_is_the_last(first, expected):
    used = []

    def sample(kept, sampling, seeds):
        used.append(sampling.temperature)
        return [guided.Attempt((1,), np.ones(1))]

    guided.best_attempts(sample, 3, Sampling(temperature=first), [[0]])
    assert used == pytest.approx(expected)


def test_a_batch_gives_each_text_its_own_best_attempt(model, ask):
    def speak(*texts):
        steps = generate(model, [*map(ask, texts)], Sampling(top_k=5), [[len(text)] for text in texts])
        return [[token for token in row if token is not None] for row in zip(*steps, strict=True)]

    assert speak("no", "he was") == speak("no") + speak("he was")


def test_a_copy_with_one_attempt_reviews_nothing_and_leaves_the_model_alone(model, ask, monkeypatch):
    reviews = []
    monkeypatch.setattr(model, "review", lambda _, ids: reviews.append(ids) or guided.Attempt(ids, np.zeros(1)))
    once = tuple(token for (token,) in generate(model.with_one_attempt(), [ask("no")], Sampling(), [[0]]))
    assert not reviews
    list(generate(model, [ask("no")], Sampling(), [[0]]))
    assert reviews == [once]


def test_only_the_start_of_a_long_prompt_is_read(model, ask):
    short = ask("hi")
    long = Request(short.units, Prompt(torch.zeros(2000, dtype=torch.long), short.prompt.units.repeat(60, 1), 0.0))
    sequence = model.sequence(long)
    assert (sequence == 0).sum() == model.layout.prompt_frames and 60 < sequence.tolist().index(model.layout.join) < 80


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"aids": AIDS | {"joined": False}}, "need joined"),
        ({"aids": {"attempts": 2}}, "guided_layers"),
        ({"aids": AIDS | {"guided_layers": [12]}}, "past the last"),
        ({"aids": AIDS, "duration_predictor": {}}, "no duration predictor"),
        ({"aids": AIDS, "front_end": "subwords"}, "phonemes"),
    ],
)
def test_aids_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(VarstokError, match=cause):
        TtsConfig.parse(settings)
