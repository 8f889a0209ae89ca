"""A linear model that picks a homograph's reading.

Its weights were learned from Wikipedia Homograph Data (Gorman, Mazovetskiy and Nikolaev, LREC 2018; Apache 2.0), which
their annotators labelled, and from model-labelled everyday sentences.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path

from varstok_tts.text.english.rules import word_set
from varstok_tts.text.homographs.readings import Reading, homographs, plain

# What is noticed about the words around a homograph. A change here needs `varstok homographs` to be run again.

_WINDOW = 12
_CASE_EMPHASIS = 3  # a feature that is given several times is held back less in learning

_CLASSES = {
    "article": "a an the every another",
    "owner": "my your his its our their whose thy",
    "her": "her",
    "pointer": "this that",
    "amount": "these those some any all both each no many several few much more most other such enough either own",
    "number": "one two three four five six seven eight nine ten eleven twelve fifteen twenty thirty forty fifty sixty "
    "seventy eighty ninety hundred thousand million billion nineteen eighteen seventeen sixteen fourteen thirteen",
    "we": "i we they",
    "you": "you",
    "he": "he she",
    "it": "it",
    "them": "me him us them myself yourself himself herself itself ourselves themselves yourselves thee",
    "someone": "someone somebody anyone anybody everyone everybody nobody something anything everything nothing",
    "modal": "will would can could shall should may might must cannot can't won't wouldn't couldn't shouldn't mustn't "
    "i'll you'll he'll she'll we'll they'll it'll let's please gonna wanna gotta i'd we'd you'd they'd",
    "do": "do does did don't doesn't didn't",
    "have": "have has had having haven't hasn't hadn't i've you've we've they've he'd she'd",
    "is": "is am are be isn't aren't i'm you're we're they're it's he's she's that's there's what's here's",
    "was": "was were been being wasn't weren't",
    "seem": "seem seems seemed become becomes became remain remains remained feel feels felt stay stays stayed looks",
    "let": "let lets help helps helped helping",
    "to": "to",
    "of": "of",
    "preposition": "in on at by for with from into onto about under between through during without within against "
    "among upon toward towards across behind near per via despite beyond beside along like",
    "particle": "up down out off away back over around apart together aside",
    "and": "and or nor",
    "joiner": "but if when while because although though unless until since whether before after as than so once",
    "who": "who which",
    "how": "what how where why whom whatever wherever",
    "not": "not never",
    "adverb": "also just then often always still now even only sometimes usually already soon again ever first later "
    "seldom further thus therefore however instead rather twice",
    "degree": "very too quite pretty fairly extremely highly less least almost perfectly completely entirely",
    "place": "here there today tomorrow tonight yesterday home alone well abroad forever",
    "adjective": "new old good bad great big small large little long short high low full main major minor best better "
    "worst last next same whole strong deep cold hot warm fresh young real true false free hard poor rich huge tiny "
    "nice fine red white black blue green dark heavy early late recent current common public private human second "
    "third single simple serious slight sharp sudden strange wide clear daily lovely friendly top key perfect",
    "past": "said went came took gave made got saw knew thought told found left began brought kept held wrote stood "
    "heard met ran paid sat spoke lay led grew lost fell sent built understood drew broke spent rose drove bought "
    "wore chose threw caught won sold ate slept sang taught flew woke shook tore",
    "participle": "gone taken given seen known done written shown begun grown drawn broken spoken chosen worn thrown",
    "verb": "go come take give make get see know think tell find leave begin bring keep hold write stand hear meet run "
    "pay sit speak grow lose send build buy sell eat sleep ask say try want need learn open look listen wait stop "
    "put add check choose provide include create allow follow remove receive avoid develop love enjoy "
    "save change spend risk",
    "verbs": "goes comes takes gives makes gets sees knows thinks tells finds says wants needs includes provides "
    "contains means shows requires allows begins keeps holds runs blows",
    "person": "man woman boy girl child mother father mom dad brother sister uncle aunt cousin son daughter wife "
    "husband friend neighbor grandmother grandfather teacher doctor driver king queen family dog cat",
    "plural": "people children men women police",
}
_CLASS_OF = {word: name for name, words in _CLASSES.items() for word in word_set(words)}
_CLASS_OF |= {",": ",", ";": ",", ":": ",", ".": ".", "!": ".", "?": ".", "": ".", "-": "-"}
_ENDINGS = {
    "owner": ("'s",),
    "adverb": ("ly",),
    "past": ("ed",),
    "ing": ("ing",),
    "adjective": ("al", "ous", "ive", "ful", "less", "able", "ible", "ic", "ary", "ish", "est", "ian", "ant"),
    "noun": ("tion", "sion", "ment", "ness", "ity", "ance", "ence", "ss", "us", "is", "er", "or"),
    "plural": ("s",),
}
_VERBS = word_set("modal do have is was seem let to past participle verb verbs")
_FUNCTION_WORDS = _CLASSES.keys() - word_set("adjective past participle verb verbs person plural") | {",", ".", "-"}


@lru_cache(8192)
def _class(word: str) -> str:
    if word in _CLASS_OF:
        return _CLASS_OF[word]
    return next((name for name, endings in _ENDINGS.items() if word.endswith(endings) and len(word) > 4), "word")


def context(tokens: list[str], index: int) -> tuple[list[str], list[str]]:
    """Features of the grammar around `tokens[index]`, which hold for all words, and of the topic, which are its own."""
    left = [token.lower() for token in reversed(tokens[max(0, index - _WINDOW) : index])]
    right = [token.lower() for token in tokens[index + 1 : index + 1 + _WINDOW]]
    left, right = _within_sentence(left), _within_sentence(right)
    (l1, l2, *_), (r1, r2, *_) = left, right
    before, after = [*map(_class, left)], [*map(_class, right)]
    (b1, b2, b3, *_), (a1, a2, a3, *_) = before, after
    head, over, *_ = (each for each in before if each not in ("adverb", "not"))
    verb_before, verb_after = (next((each for each in side if each in _VERBS), "none") for side in (before, after))
    function_word = next(each for each in before if each in _FUNCTION_WORDS)
    grammar = {
        "L": l1,
        "R": r1,
        "L2": l2,
        "R2": r2,
        "LL": f"{l2} {l1}",
        "RR": f"{r1} {r2}",
        "b": b1,
        "a": a1,
        "bb": f"{b2} {b1}",
        "aa": f"{a1} {a2}",
        "ba": f"{b1} {a1}",
        "bR": f"{b1} {r1}",
        "La": f"{l1} {a1}",
        "bbb": f"{b3} {b2} {b1}",
        "bba": f"{b2} {b1} {a1}",
        "baa": f"{b1} {a1} {a2}",
        "aaa": f"{a1} {a2} {a3}",
        "head": head,
        "heads": f"{over} {head}",
        "head a": f"{head} {a1}",
        "function": f"{function_word} {b1}",
        "verb before": f"{verb_before} {b1}",
        "verb after": f"{verb_after} {a1}",
        "verbs": f"{verb_before} {verb_after}",
        "Lend": l1[-2:],
        "Rend": r1[-2:],
    }
    case = "upper" if tokens[index].isupper() else "title" if tokens[index].istitle() else "lower" if l1 else "first"
    cases = [f"case={case}"] * _CASE_EMPHASIS
    words = [word for word in left + right if _CLASS_OF.get(word) not in _FUNCTION_WORDS]
    topic = dict.fromkeys(re.sub("(?<=...)(?:ing|ed|e?s|e)$", "", word)[:6] for word in words)
    tenses = [f"tense={each}" for each in ("past", "was", "is", "modal") if each in before + after]
    return ["", *cases, *(f"{name}={value}" for name, value in grammar.items())], [
        *topic,
        *tenses,
        f"form={tokens[index].lower()}",
    ]


def _within_sentence(side: list[str]) -> list[str]:
    """The tokens up to the sentence's end, padded with empty words."""
    end = next((index for index, token in enumerate(side) if token in ".?!"), len(side))
    return [*side[:end], "", "", ""]


# The choice.

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
TOKEN = re.compile(r"[\wé']+|[,;:.?!-]")

Weights = dict[str, dict[str, int]]  # by a reading's label or kind, then by feature

_on_trial: ContextVar[Weights | None] = ContextVar("weights on trial", default=None)


def choose_readings(text: str) -> dict[int, Reading]:
    """The reading of each homograph in normalised text, by its place there."""
    found = list(TOKEN.finditer(text.replace("—", ",")))
    tokens = [token[0] for token in found]
    return {
        found[index].start(): _choose(tokens, index)
        for index, token in enumerate(tokens)
        if plain(token) in homographs()
    }


def evidence(reading: Reading, grammar: list[str], topic: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The tables of weights that bear on a reading, each with the features to look up there."""
    yield reading.label, grammar + topic * (1 if reading.kinds else 3)  # with no kind, meaning alone decides
    for kind in reading.kinds:
        yield f"<{kind}>", grammar
    if {"verb", "third", "past"}.intersection(reading.kinds):
        yield "<any verb>", grammar


@contextmanager
def trying(weights: Weights) -> Iterator[None]:
    """Use these weights in place of the shipped ones, to measure them."""
    token = _on_trial.set(weights)
    try:
        yield
    finally:
        _on_trial.reset(token)


def _choose(tokens: list[str], index: int) -> Reading:
    readings = homographs()[plain(tokens[index])]
    if "é" in tokens[index]:
        readings = [reading for reading in readings if "accent" in reading.kinds] or readings
    weights, features = _on_trial.get() or _shipped(), context(tokens, index)

    def score(reading: Reading) -> int:
        tables = [(weights.get(name, {}), names) for name, names in evidence(reading, *features)]
        return sum(table.get(name, 0) for table, names in tables for name in names)

    return max(readings, key=score)


@cache
def _shipped() -> Weights:
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["weights"]
