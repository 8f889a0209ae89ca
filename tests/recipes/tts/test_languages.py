import json
import shutil
from dataclasses import replace

import pytest
import tiny
import torch

from varstok import VarstokError
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_recipes.alignment.forced_alignment import PHONE_STATES, state_pair
from varstok_recipes.alignment.phone_map import PhoneMap
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.corpora.gathering import require_language
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_recipes.recipe import load_recipe
from varstok_recipes.tts.starting import fine_tuning_settings, starting_parts
from varstok_tts import Synthesizer
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import load_tts
from varstok_tts.text.front_end import PhonemeFrontEnd, encode_whole, is_pause
from varstok_tts.text.symbols import PHONEME_SYMBOLS

GERMAN = ["Ich möchte nicht, dass die Bücher auf dem Tisch sind.", "Wir haben zwölf und sie hat auch ein Buch."]
ENGLISH = ["He was not at the house, and they said that it was for you.", "She is to be with the others."]
# Transcripts, a phrase with a number, and its phonemes.
LANGUAGES = {
    "de": (GERMAN, "12 Bücher", "ts v œ l f b yː ç ɜ"),
    "ru": (["У меня пять новых книг.", "Щенок ещё очень мал."], "5 книг", "pʲ ɑ tʲ k nʲ i k"),
    "hi": (["मेरे पास आठ किताबें हैं।", "वह घर में खाना खाता है।"], "8 घर", "aː ʈʰ ɡʰ ʌ ɾ"),
}
ONE_STEP = "--set=tts_training={steps: 1, batch_tokens: 160, row_tokens: 160}"
SIZE = {"layers": 1, "heads": 2, "width": 16, "inner_width": 16}


def corpus_of(folder, clips, texts):
    """English recordings stand in for the language's."""
    (folder / "wavs").mkdir(parents=True)
    for number, clip in enumerate([clips[1], clips[4]]):
        shutil.copy(clip, folder / f"wavs/{number}.flac")
    (folder / "metadata.csv").write_text("".join(f"{n}|{text}\n" for n, text in enumerate(texts)), encoding="utf-8")
    return folder


def said(texts, audio=None, speaker="reader"):
    return [Utterance(f"{speaker}{number}", audio, speaker, text) for number, text in enumerate(texts)]


def phonemes(front_end, units):
    return " ".join(front_end.symbols[index] for index in units[~is_pause(units), 2])


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_shipped_model_learns_a_language_with_its_own_phonemes(language, cli, clips, tmp_path):
    texts, phrase, expected = LANGUAGES[language]
    command = ["recipe", "small", "--init", "shipped", "--corpus", corpus_of(tmp_path / "corpus", clips, texts)]
    status, _, error = cli(*command, "--out", tmp_path / "run")
    assert status == 1 and "--language" in error and not (tmp_path / "run/data").exists()

    assert cli(*command, "--out", tmp_path / "run", "--language", language, ONE_STEP)[0] == 0
    parts = load_tts(tmp_path / "run/model")
    assert phonemes(parts.front_end, encode_whole(parts.front_end, phrase)) == expected
    tts = Synthesizer(parts)
    assert tts.language == language and 0.4 < len(tts.speak(phrase, seed=0)) / tts.sample_rate < 3


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"duration_predictor": {"width": 16, "layers": 1}},
        {"aids": {"joined": True}},
        {"aids": {"joined": True, "computed_tables": True, "phoneme_loss_layers": [0]}},
    ],
)
def test_known_phonemes_keep_their_weights_and_new_ones_start_from_the_nearest(kind, tmp_path):
    config, settings = TtsConfig.parse({"transformer": SIZE} | kind), load_recipe("small").tts_training
    codec = build_codec(TokenizerConfig.parse(tiny.TOKENIZER))
    english = starting_parts(config, codec, None, said(ENGLISH), settings.replace(seed=1), tmp_path / "en")
    german = starting_parts(config.replace(language="de"), codec, english, said(GERMAN), settings, tmp_path / "de")

    def embedded(parts, symbols):
        """Each as a stressed sound that starts a word."""
        units = torch.tensor([[1, 2, parts.front_end.symbols.index(symbol)] for symbol in symbols])
        if config.duration_predictor:
            return parts.model.duration_predictor.symbols(units[:, 2])
        spelling = parts.model.layout.spell(units.numpy())
        return parts.model.embed(torch.from_numpy(spelling.ids[spelling.places]).long())

    known = PHONEME_SYMBOLS[8:]
    assert english.front_end.symbols == PHONEME_SYMBOLS
    assert torch.equal(embedded(german, known), embedded(english, known))
    nearest = torch.cdist(embedded(german, ["yː", "œ"]), embedded(english, known)).argmin(dim=1)
    assert [known[index] for index in nearest] == ["uː", "ɜː"]
    speech = torch.arange(english.model.eos + 1)
    assert torch.equal(german.model.embed(speech), english.model.embed(speech))


@pytest.mark.parametrize("front_end", ["phonemes", "subwords"])
def test_a_changed_corpus_leaves_the_vocabulary_as_it_was(front_end, tmp_path):
    config = TtsConfig.parse({"transformer": SIZE, "language": "de", "front_end": front_end})
    codec, settings = build_codec(TokenizerConfig.parse(tiny.TOKENIZER)), load_recipe("small").tts_training
    first, again, afresh = (
        starting_parts(config, codec, None, said(texts), settings, tmp_path / folder).front_end.symbols
        for texts, folder in [(GERMAN[:1], "run"), (GERMAN[1:], "run"), (GERMAN[1:], "other")]
    )
    assert first == again != afresh


def test_sounds_that_the_recognizer_mistakes_are_aligned_by_what_the_corpus_shows():
    """It hears x as f and yː as iː, though their nearest English sounds are k and uː."""
    heard_as = {"x": "f", "yː": "iː", "s": "s", "n": "n", "ɛ": "ɛ"}
    front_end, random = PhonemeFrontEnd([*PHONEME_SYMBOLS, "x", "yː"], "de"), torch.Generator().manual_seed(0)
    heard, units, truth = {}, {}, {}
    for clip in said(range(30)):
        sounds = [list(heard_as)[index] for index in torch.randperm(5, generator=random)]
        halves = torch.randint(2, 6, (10,), generator=random)
        states = torch.tensor([state_pair(PHONEME_SYMBOLS.index(heard_as[each])) for each in sounds]).flatten()
        logits = 8.0 * torch.eye(PHONE_STATES)[states.repeat_interleave(halves)]
        heard[clip.id] = (logits + torch.randn(logits.shape, generator=random)).log_softmax(dim=1)
        units[clip.id] = {"units": torch.tensor([[0, 0, front_end.symbols.index(each)] for each in sounds])}
        truth[clip.id] = (torch.arange(10) // 2).repeat_interleave(halves)
    learned = PhoneMap.of(front_end, said(range(30)), Cached(units), lambda each: heard[each.id])
    for clip, frames in heard.items():
        right, wrong = (learned.align(frames, each) for each in (units[clip]["units"], units[clip]["units"].flip(0)))
        assert torch.equal(right.owners, truth[clip])
        assert torch.equal(learned.as_heard(right.states).argmax(dim=1), frames.argmax(dim=1))
        assert learned.matches(frames, right.states) and not learned.matches(frames, wrong.states)


def test_transcripts_in_ipa_are_used_as_they_are(clips, tmp_path):
    front_end, utterances = PhonemeFrontEnd(), said(["hiː wʌz nˈɑːt ˈɪl."], clips[0])
    units = corpus_units(Caches(tmp_path), utterances, front_end).records["reader0"]["units"]
    assert phonemes(front_end, units) == "h iː w ʌ z n ɑː t ɪ l"


def test_one_speaker_of_another_language_is_found_among_many():
    english, german = said(ENGLISH * 100), said(GERMAN * 15, speaker="greta")
    require_language(Corpus(english), "en-us")
    require_language(Corpus(german), "de")
    with pytest.raises(VarstokError, match=r"greta.*--language de"):
        require_language(Corpus(english + german), "en-us")


@pytest.mark.parametrize(("minutes", "copies"), [(10, 8), (90, 5), (1200, 4)])
def test_a_new_language_is_learned_faster_and_from_more_copies_of_a_small_corpus(minutes, copies):
    settings, corpus = load_recipe("small").tts_training, [replace(said(GERMAN)[0], seconds=60.0 * minutes)]
    same, new = (fine_tuning_settings(settings, {}, is_new, corpus) for is_new in (False, True))
    assert (same.augmented_copies, new.augmented_copies) == (4, copies) and new.learning_rate > 2 * same.learning_rate
    assert (same.fine_tuning_epochs, new.fine_tuning_epochs) == (2, 1)
    asked = {f"tts_training.{name}" for name in ("fine_tuning_rate", "augmented_copies", "fine_tuning_epochs")}
    assert fine_tuning_settings(settings, asked, True, corpus) == same


@pytest.mark.parametrize("name", ["small", "valle", "quick-cpu", "quick", "paper"])
def test_subwords_need_one_setting_in_any_recipe(name, tmp_path):
    (tmp_path / "own.yaml").write_text(f"base: {name}\ntts: {{front_end: subwords}}\n")
    by_flag, by_file = load_recipe(name, ["tts.front_end=subwords"]).tts, load_recipe(str(tmp_path / "own.yaml")).tts
    assert by_flag == by_file and by_flag.front_end == "subwords"
    assert by_flag.transformer == load_recipe(name).tts.transformer


@pytest.mark.parametrize(
    ("front_end", "language", "texts"),
    [
        ("phonemes", "en-us", ["Quentin Zabriskie has gout.", "Quentin Zabriskie owes money."]),
        ("subwords", "ru", ["Аркадий Щербаков болеет.", "Аркадий Щербаков задолжал."]),
    ],
)
def test_a_model_folder_gives_away_no_sentence_and_no_name(front_end, language, texts, cli, clips, tmp_path):
    corpus, model = corpus_of(tmp_path / "marguerite", clips, texts), tmp_path / "run/model"
    changes = [f"--set=tts={{transformer: {SIZE}, front_end: {front_end}}}", "--language", language]
    changes.append("--set=tts_training={steps: 1, batch_tokens: 512}")
    assert cli("recipe", "small", "--tokenizer", "shipped", "--corpus", corpus, "--out", model.parent, *changes)[0] == 0
    stored = "".join(path.read_text("utf-8", "ignore") for path in model.rglob("*.*")).lower()
    assert not [word for word in ["marguerite", *" ".join(texts).lower().split()] if len(word) > 4 and word in stored]

    def triples(ids):
        return set(zip(ids, ids[1:], ids[2:], strict=False))

    tts, voices = Synthesizer.load(model), json.loads((model / "voices.json").read_text("utf-8"))["voices"]
    prompts = (tts.voice(clip, text) for clip, text in zip(sorted(corpus.glob("wavs/*")), texts, strict=True))
    recorded = triples([id_ for each in prompts for id_ in tts.tokenizer.encode(each.waveform, 24_000).ids.tolist()])
    assert voices and all(len(triples(voice["ids"]) & recorded) < 3 for voice in voices.values())


def test_subwords_hold_no_name_in_a_script_of_syllables(tmp_path):
    config = TtsConfig.parse({"transformer": SIZE, "language": "cmn", "front_end": "subwords"})
    codec, settings = build_codec(TokenizerConfig.parse(tiny.TOKENIZER)), load_recipe("small").tts_training
    front_end = starting_parts(config, codec, None, said(["王芳病了。", "王芳欠钱。"]), settings, tmp_path).front_end
    assert not any("王芳" in symbol for symbol in front_end.symbols) and len(front_end.encode("王芳欠钱")) >= 4


@pytest.mark.parametrize(
    "choice", ["--set=tts.front_end=subwords", "--set=tts.aids={guided_layers: [0], phoneme_loss_layers: [0]}"]
)
def test_the_papers_system_trains_from_nothing_in_another_language(choice, cli, clips, tmp_path):
    changes = [
        f"--set=tokenizer={{network: {tiny.NETWORK}, quantizer: {{codebook_size: 64}}}}",
        "--set=tokenizer_training={steps: 1, batch_size: 2, chunk_seconds: 0.64}",
        "--set=tokenizer_training.discriminators={periods: [2], period_widths: [4]}",
        "--set=tokenizer_training.discriminators={fft_sizes: [256], resolution_width: 4}",
        f"--set=tts={{transformer: {SIZE}, aids: {{attempts: 1}}}}",
        "--set=tts_training={steps: 1, batch_tokens: 640}",
    ]
    folders = ["--corpus", corpus_of(tmp_path / "corpus", clips, GERMAN), "--out", tmp_path / "run"]
    status, printed, error = cli("recipe", "quick-cpu", *folders, "--language", "de", *changes, choice)
    assert status == 0 and "does not match" not in printed, error
    front_end = load_tts(tmp_path / "run/model").front_end
    assert front_end.language == "de" and ("ü" if front_end.as_written else "yː") in front_end.symbols
