from itertools import groupby

import pytest
import torch

from varstok import VarstokError
from varstok_tts import Synthesizer
from varstok_tts.config import Sampling
from varstok_tts.generation.loop import generate
from varstok_tts.generation.sampling import LOOP_TOKENS, choose, kept_tokens, start
from varstok_tts.models.base import Plan, Prompt, Request
from varstok_tts.models.folder import TtsParts, build_model
from varstok_tts.text.front_end import SubwordFrontEnd, Subwords

SHARES = torch.tensor([0.1, 0.5, 0.25, 0.15, 0])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"top_k": 0}, [0.1, 0.5, 0.25, 0.15]),
        ({"temperature": 0}, [0, 1, 0, 0]),
        ({"temperature": 0.5}, [0.029, 0.725, 0.181, 0.065]),
        ({"top_k": 2}, [0, 2 / 3, 1 / 3, 0]),
        ({"top_p": 0.8}, [0, 0.556, 0.278, 0.167]),
    ],
)
def test_draws_follow_the_sampling_settings(settings, expected):
    sampling, rows = Sampling(**settings), 500
    batch, uniforms = start([Plan(0, 0, 99)] * rows, sampling, eos=4), torch.linspace(0, 1, rows)[:, None]
    tokens = choose(SHARES.log().expand(rows, -1), uniforms, *batch, kept_tokens(sampling, 5), codes=4).token[:, 0]
    assert set(tokens.tolist()) == {token for token, share in enumerate(expected) if share}
    assert (tokens.bincount(minlength=4) / rows).tolist() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("ids", "broken"), [([3] * 41, True), ([1, 2, 5] * 13 + [1, 2], True), ([3] * 40, False), (range(50), False)]
)
def test_only_a_long_cycle_is_broken(ids, broken):
    (progress, rules), chosen = start([Plan(0, 0, 99)], Sampling(), eos=60), []
    for wanted in ids:
        progress = choose(torch.eye(61)[[wanted]], torch.zeros(1, 1), progress, rules, top_k=1, codes=60)
        chosen.append(int(progress.token))
    assert chosen[:-1] == list(ids)[:-1] and (chosen[-1] != ids[-1]) == broken


def request(parts, text):
    return Request(parts.front_end.encode(text), Prompt(torch.arange(10), parts.front_end.encode("a prompt"), 0.0))


def generated(parts, texts, sampling):
    steps = generate(parts.model, [request(parts, text) for text in texts], sampling, [[0]] * len(texts))
    return [[token for token in row if token is not None] for row in zip(*steps, strict=True)]


@pytest.mark.parametrize(("favourite", "least_seconds", "most_seconds"), [("end", 0.4, 0.6), ("one token", 3, 6)])
def test_a_model_neither_ends_at_once_nor_goes_on_forever(paper_parts, favourite, least_seconds, most_seconds):
    model = paper_parts.model
    bias = 100.0 * (torch.arange(model.eos + 1) == (model.eos if favourite == "end" else 7))
    bias[-1] -= 50 * (favourite != "end")
    model.output_layer = lambda: lambda states: model.logits(states) + bias
    (ids,) = generated(paper_parts, ["he was a young man"], Sampling())
    assert least_seconds < sum(token // model.codebook_size + 1 for token in ids) / 75 < most_seconds
    assert max(len(list(run)) for _, run in groupby(ids)) <= LOOP_TOKENS


def test_a_batch_gives_each_text_the_tokens_that_it_gets_alone(paper_parts):
    texts, greedy = ["no", "he was not a young man", "perhaps"], Sampling(temperature=0)
    assert generated(paper_parts, texts, greedy) == [generated(paper_parts, [text], greedy)[0] for text in texts]


def test_a_subword_model_skips_a_sentence_in_unknown_characters(paper_parts, clips):
    front_end = SubwordFrontEnd(Subwords.train(["he was not a young man."], 30).model)
    model = build_model(paper_parts.model.config, paper_parts.codec, len(front_end.symbols))
    tts = Synthesizer(TtsParts(model.eval(), paper_parts.codec, front_end))
    voice = tts.voice(clips[1], "He was.")
    with pytest.warns(UserWarning, match="привет"):
        assert torch.equal(tts.speak("He was. Привет.", voice, seed=0), tts.speak("He was.", voice, seed=0))
    with pytest.raises(VarstokError, match="not trained on"):
        tts.stream("Привет.", voice)
    with pytest.warns(UserWarning, match="привет"):
        streamed = torch.cat([*tts.stream(["Привет. ", "He was. ", "Привет. ", "He was."], voice, seed=0)])
        assert torch.equal(streamed, tts.speak("He was. He was.", voice, seed=0))
    with pytest.raises(VarstokError, match="not trained on"):
        list(tts.stream(["Привет. ", "Мир."], voice))


def test_whisper_supplies_a_missing_transcript_only(paper_parts, clips, monkeypatch):
    calls = []

    def transcriber(*settings):
        return lambda waveform, rate: calls.append(len(waveform) / rate) or "He was not."

    monkeypatch.setattr("varstok_tts.voices.transcription.Transcriber", transcriber)
    tts = Synthesizer(paper_parts)
    assert tts.voice(clips[1], "Given words.").text == "Given words." and not calls
    assert tts.voice(clips[1]).text == "He was not." and 2 < calls[0] < 4.6


def test_a_transcript_is_phonemized_once(paper_parts, clips, monkeypatch):
    texts, sounds_of = [], paper_parts.front_end.sounds_of
    monkeypatch.setattr(paper_parts.front_end, "sounds_of", lambda text: texts.append(text) or sounds_of(text))
    tts = Synthesizer(paper_parts)
    tts.speak("No.", tts.voice(clips[1], "He was not an ill disposed young man."), seed=0)
    assert sum("young man" in text for text in texts) == 1


def test_without_whisper_the_transcript_is_asked_for(paper_parts, clips, tmp_path):
    with pytest.raises(VarstokError, match="needs the prompt's transcript"):
        Synthesizer(paper_parts, whisper=tmp_path / "absent.pt").voice(clips[1])
