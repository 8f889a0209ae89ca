"""Cross-validation, judged by what `pronounce` gives."""

import re
from collections import Counter
from collections.abc import Iterator

from varstok_recipes.homographs.examples import Example
from varstok_recipes.homographs.learning import Case, cases_of, learn
from varstok_tts import normalize, pronounce
from varstok_tts.text.homographs.choice import trying
from varstok_tts.text.homographs.readings import homographs


def cross_validate(examples: list[Example], always_learned: list[Case], folds: int) -> dict[str, float]:
    """The share that is right, by condition. A sentence is judged by weights that never saw it, for any word."""
    fold_of = {sentence: n % folds for n, sentence in enumerate(dict.fromkeys(each.sentence for each in examples))}
    parts = [[each for each in examples if fold_of[each.sentence] == fold] for fold in range(folds)]
    cases = [list(cases_of(part)) for part in parts]
    right: Counter[str] = Counter()
    for fold, held_out in enumerate(parts):
        others = [other for other in range(folds) if other != fold]
        counts = Counter(each.label for other in others for each in parts[other])
        with trying(learn([*always_learned, *(case for other in others for case in cases[other])])):
            for example in held_out:
                right.update(dict(_outcomes(example, counts)))
    return {condition: count / len(examples) for condition, count in right.items()}


def _outcomes(example: Example, counts: Counter[str]) -> Iterator[tuple[str, int]]:
    transcript = re.sub(r"[^\w' ]+", " ", example.sentence).upper()
    commonest = max((reading.label for reading in homographs()[example.word]), key=counts.__getitem__)
    yield "as written", int(is_said_right(example))
    yield "in capitals, without punctuation", int(is_said_right(example._replace(sentence=transcript)))
    yield "the commonest reading", int(commonest == example.label)


def is_said_right(example: Example) -> bool:
    words, sounds = normalize(example.sentence).split(), pronounce(example.sentence).split()
    places = [index for index, word in enumerate(words) for _ in re.findall(rf"\b{example.word}\b", word)]
    if len(places) <= example.occurrence:
        return False
    word, said = words[places[example.occurrence]], sounds[places[example.occurrence]]
    wanted = "".join(next(each.symbols for each in homographs()[example.word] if each.label == example.label))
    return wanted in said if re.search("['-]", word) else wanted == said
