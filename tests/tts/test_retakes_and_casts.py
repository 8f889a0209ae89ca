import random

import pytest
import torch

from varstok import VarstokError
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer, Voice

SENTENCES = ["It rained.", "Who is there?", "We left at six.", "Go on.", "She laughed.", "It costs $5.", "Not yet!"]
SCRIPT = "ANNA: Is anybody home?\n\nBob: We are all in here.\n\nThe door opened slowly."


@pytest.fixture(scope="module", params=["small", "valle"])
def either(request, tts):
    return tts if request.param == "small" else Synthesizer.load("valle")


def tokens(tts, text, seed=0, **options):
    script = tts._script(text, "alto", seed=seed, **options)
    return [tuple(tts._tokens(script, index)) for index in range(len(script.pieces))]


@pytest.mark.parametrize("seed", range(2))
def test_an_edit_to_one_sentence_leaves_the_others_their_tokens(either, seed):
    chance = random.Random(seed)
    *sentences, new = chance.sample(SENTENCES, 4)
    before = dict(zip(sentences, tokens(either, " ".join(sentences), seed), strict=True))
    place = chance.randrange(3)
    for replacement in ([], [new], [new, sentences[place]]):
        edited = [*sentences[:place], *replacement, *sentences[place + 1 :]]
        after = dict(zip(edited, tokens(either, chance.choice([" ", "\n\n"]).join(edited), seed), strict=True))
        assert all(after[each] == before[each] for each in edited if each != new)


def test_a_repeat_a_take_and_a_seed_each_give_another_reading(either):
    first, repeat, other = tokens(either, "It rained. It rained. Go on.")
    retake, *rest = tokens(either, "[take:2] It rained. It rained. Go on.")
    assert len({first, repeat, retake, *tokens(either, "It rained.", seed=1)}) == 4
    assert rest == [repeat, other] and tokens(either, "[take:1] It rained.") == [first]


def test_each_line_has_its_own_voice_and_name_at_one_loudness(tts):
    bass = tts.voice("bass")
    cast = {"Anna": "soprano", "Bob": Voice(bass.waveform / 5, bass.sample_rate)}
    waveform, timings = tts.speak_timed(SCRIPT, "tenor", cast=cast, seed=0)
    said = {name: [each for each in timings if each.speaker == name] for name in ("Bob", None, "Anna")}
    assert [each.text for each in said["Anna"]] == ["Is", "anybody", "home?"] and len(timings) == 12
    lines = [waveform[round(each[0].start * 24_000) : round(each[-1].end * 24_000)] for each in said.values()]
    pitches = [float(octaves[voiced].median()) for octaves, voiced in map(track_pitch, lines)]
    assert pitches == sorted(pitches) and pitches[2] - pitches[0] > 0.8
    levels = [float(20 * line.std().log10()) for line in lines]
    assert max(levels) - min(levels) < 1.5


def test_every_way_of_speaking_takes_a_cast(either):
    options = {"cast": {"Anna": "soprano", "Bob": "bass"}, "seed": 0}
    text = 'Anna: Hello. <voice name="bob">Hi</voice> there.'
    whole, timings = either.speak_timed(text, **options)
    assert [each.speaker for each in timings] == ["Anna", "Bob", "Anna"]
    assert torch.equal(torch.cat([*either.stream(list(text), **options)]), whole)
    batch = either.speak_batch([text, "Anna: No."], [None, None], **options)
    torch.testing.assert_close(batch[0], whole, atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("text", "cast", "cause"),
    [
        (SCRIPT, {"Anna": "alto", "Rob": "bass"}, "no line for 'Rob'"),
        (["Anna: ", "Hi."], {"Anna": "alto", "Rob": "bass"}, "no line for 'Rob'"),
        ('Anna: Hi. <voice name="Eve">No.</voice>', {"Anna": "alto"}, "Eve"),
        (SCRIPT, {"Anna": "alto", "ANNA": "bass"}, "one name"),
        (SCRIPT, {"Anna": "nobody"}, "no file or built-in voice"),
        (SCRIPT, {"": "alto"}, "each name a voice"),
        (SCRIPT, ["Anna=alto"], "each name a voice"),
    ],
)
def test_a_cast_that_does_not_fit_is_refused(tts, text, cast, cause):
    with pytest.raises(VarstokError, match=cause):
        list(tts.stream(text, cast=cast))
