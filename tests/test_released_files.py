"""What a release stored must open in every later one."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import soundfile
import torch
from pyarrow import parquet
from pystoi import stoi
from safetensors.torch import load_file

from varstok import Tokenizer, Tokens
from varstok.audio.reading import read_audio, resample
from varstok.codecs.source_filter.networks.gan_postfilter import GanPostfilter
from varstok_demo.listening.store import Store
from varstok_eval.reports.report import Report
from varstok_eval.scorers.base import Clip
from varstok_eval.scorers.pitch import PitchError
from varstok_recipes.corpora import read_corpus
from varstok_recipes.recipe import load_recipe
from varstok_tts import Synthesizer, Voice, pronounce
from varstok_tts.models.folder import load_tts

RELEASES = ["0.1", "0.2", "0.3"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Each release's folder, unpacked, in a copy of the fixtures."""
    root = shutil.copytree(Path(__file__).parent / "fixtures", tmp_path_factory.mktemp("stored") / "fixtures")
    for path in root.glob("*/folders.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(path.parent, filter="data")
    return {release: root / f"release-{release}" for release in RELEASES}


@pytest.fixture
def unfiltered(stored, monkeypatch):
    """Bypasses the GAN post-filter, which a later release may improve. Gives the file that each release decoded so."""
    monkeypatch.setattr(GanPostfilter, "forward", lambda self, sources, *_: sources.sum(dim=1))
    files = {release: folder / "speech-unfiltered.flac" for release, folder in stored.items()}
    return files | {"0.1": stored["0.1"] / "speech-decoded.flac"}  # its tokenizer has no such filter


def samples_of(file):
    return torch.from_numpy(soundfile.read(file, dtype="float32")[0])


def assert_sounds_as_it_did(waveform, file):
    then = samples_of(file)
    assert (waveform.clamp(-1, 1) - then).norm() < 0.02 * then.norm()


def assert_has_the_weights(model, folder):
    """By their values, since a release may rename them."""
    loaded = [weight.flatten().float() for weight in model.state_dict().values()]
    for name, weight in load_file(folder / "model.safetensors").items():
        assert any(torch.equal(weight.flatten().float(), each) for each in loaded), name


def assert_speaks(tts):
    """These networks are too small to say words, but what they make follows the seed and the text."""
    first, again, other = (tts.speak(text, seed=0) for text in ("Hello there.", "Hello there.", "He was not ill."))
    assert first.isfinite().all() and torch.equal(first, again) and not torch.equal(first, other)


def steps_of(run):
    return {str(path.parent.relative_to(run)): torch.load(path)["step"] for path in run.rglob("last.ckpt")}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["speech.vtok", "speech.json"])
def test_a_token_file_decodes_with_no_model_named(stored, unfiltered, release, name, cli, tmp_path):
    assert cli("decode", stored[release] / name, "--out", tmp_path / "a.wav")[0] == 0
    assert_sounds_as_it_did(samples_of(tmp_path / "a.wav"), unfiltered[release])


@pytest.mark.parametrize(("release", "clip"), [("0.2", 4), ("0.3", 1)])
def test_it_is_as_intelligible_through_today_s_post_filter_as_it_was(stored, release, clip, clips):
    original = resample(*read_audio(clips[clip]), 24_000).numpy()
    now = Tokenizer.load().decode(Tokens.load(stored[release] / "speech.vtok"))
    then = samples_of(stored[release] / "speech-decoded.flac")
    assert stoi(original, now.numpy(), 24_000) > stoi(original, then.numpy(), 24_000) - 0.01 > 0.8


def test_python_decodes_it_with_the_shipped_tokenizer(stored, unfiltered, tts):
    tokens = Tokens.load(stored["0.1"] / "speech.vtok")
    assert_sounds_as_it_did(Tokenizer.load().decode(tokens), unfiltered["0.1"])
    assert_sounds_as_it_did(torch.cat([*tts.tokenizer.decode_chunks(tokens)]), unfiltered["0.1"])


@pytest.mark.parametrize("release", RELEASES)
def test_its_bare_ids_decode_with_its_speaker_embedding(stored, unfiltered, release):
    tokens = Tokens.load(stored[release] / "speech.vtok")
    assert_sounds_as_it_did(Tokenizer.load().decode(tokens.ids, tokens.voice)[: tokens.samples], unfiltered[release])


def test_a_table_s_row_holds_the_tokens_of_its_clip(stored):
    (row,) = parquet.read_table(stored["0.3"] / "tokens.parquet").to_pylist()
    tokens = Tokens(**{name: value for name, value in row.items() if name not in ("id", "speaker", "text")})
    assert tokens == Tokens.load(stored["0.3"] / "speech.vtok")


def test_its_tokens_and_its_speaker_embedding_mix_with_today_s(stored, tts, clips):
    old, new = Tokens.load(stored["0.1"] / "speech.vtok"), tts.tokenizer.encode(*read_audio(clips[4]))
    for words, voice in ((old, new), (new, old)):
        mixed = tts.tokenizer.decode(words, voice.voice)
        assert stoi(tts.tokenizer.decode(words).numpy(), mixed.numpy(), 24_000) > 0.6


@pytest.mark.parametrize("release", RELEASES)
def test_a_voice_speaks(stored, release, tts):
    voice = Voice.load(stored[release] / "reader.voice")
    assert voice.sample_rate == 24_000
    said, recorded = "He was not an ill disposed young man.", Clip(voice.waveform, voice.sample_rate)
    readings = (tts.speak(said, stored[release] / "reader.voice", seed=seed) for seed in range(4))
    assert sum(PitchError().score(Clip(each, tts.sample_rate), recorded, "")["pitch"] for each in readings) / 4 < 3


def test_a_lexicon_is_followed(stored):
    assert pronounce("SQL in São Paulo", lexicon=stored["0.3"] / "lexicon.txt") == "sˈiːkwəl ɪn sˈaʊ pˈaʊloʊ"


def test_a_folder_of_chapters_is_spoken_into_again(stored, cli, tmp_path):
    folder = shutil.copytree(stored["0.3"] / "chapters", tmp_path / "chapters")
    book = tmp_path / "book.md"
    book.write_text((stored["0.3"] / "book.md").read_text().replace("Two", "Three"))
    assert cli("speak", "--text-file", book, "--out", folder, "--format", "mp3", "--subtitles", "srt")[0] == 0
    names = sorted(path.name for path in folder.glob("0*"))
    assert names == ["01 One.mp3", "01 One.srt", "02 Three.mp3", "02 Three.srt"]


def test_a_recipe_keeps_the_setting_of_the_recipe_that_it_built_on(stored):
    clustering = load_recipe(str(stored["0.3"] / "paper.yaml")).tokenizer.clustering
    assert (clustering.variant, clustering.max_span, clustering.threshold) == ("paper", 8, 0.7)


def test_a_recipe_with_former_names_keeps_its_values(stored):
    recipe = load_recipe(str(stored["0.3"] / "former-names.yaml"))
    network, training = recipe.tokenizer.network, recipe.tokenizer_training
    assert (network.phone_classes, network.full_band.enhancer.width, network.full_band.gan_postfilter.width) == (
        5,
        12,
        20,
    )
    assert (training.perceptual_weight, training.enhancer.batch_size) == (0.3, 3)
    gan = training.gan_postfilter
    assert (gan.discriminator_steps, gan.discriminator_learning_rate, gan.waveform_discriminator) == (7, 0.002, True)
    assert (recipe.tts.duration_predictor.width, recipe.tts_training.augmented_copies) == (24, 2)


@pytest.mark.parametrize(
    ("release", "name", "folder"),
    [
        ("0.1", "small", "run/model"),
        ("0.1", "paper", "paper-model"),
        ("0.2", "small", "small-run/model"),
        ("0.2", "small", "valle-run/model"),
        ("0.2", "paper", "paper-run/model"),
        ("0.3", "small", "small-run/model"),
        ("0.3", "small", "valle-run/model"),
        ("0.3", "paper", "paper-run/model"),
    ],
)
@pytest.mark.filterwarnings("ignore:the model lost its place")
def test_a_model_folder_decodes_as_it_did_and_speaks(stored, release, name, folder):
    tts = Synthesizer.load(stored[release] / folder, precision="float32")
    waveform = tts.tokenizer.decode(Tokens.load(stored[release] / f"{name}.vtok"))
    assert_sounds_as_it_did(waveform, stored[release] / f"{name}-decoded.flac")
    assert_has_the_weights(load_tts(stored[release] / folder).model, stored[release] / folder)
    assert_speaks(tts)


@pytest.mark.parametrize(
    ("release", "name", "folder", "tokenizer_steps", "tts_steps"),
    [
        ("0.1", "small", "run", 30, 10),
        ("0.2", "small", "small-run", 10, 4),
        ("0.2", "paper", "paper-run", 2, 2),
        ("0.3", "small", "small-run", 10, 4),
        ("0.3", "paper", "paper-run", 2, 2),
    ],
)
def test_checkpoints_resume_with_the_command_that_made_them(
    stored, release, name, folder, tokenizer_steps, tts_steps, cli, clips, tmp_path
):
    run = shutil.copytree(stored[release] / folder, tmp_path / "run")
    before = steps_of(run)
    more = [f"--set=tokenizer_training.steps={tokenizer_steps + 2}", f"--set=tts_training.steps={tts_steps + 2}"]
    command = ["recipe", stored[release] / f"{name}.yaml", "--corpus", clips[0].parent, "--out", run, *more]
    status, printed, _ = cli(*command)
    assert status == 0 and f"tokenizer: resuming from step {tokenizer_steps}" in printed
    assert sorted(steps_of(run).values()) == sorted(step + 2 for step in before.values())
    assert all("tts: done" in cli(*again)[1] for again in (command, ["resume", run]))
    assert (run / "model/symbols.json").read_bytes() == (stored[release] / folder / "model/symbols.json").read_bytes()
    assert_speaks(Synthesizer.load(run / "model"))


def test_a_run_goes_on_without_what_its_recipe_has_gained_since(stored, cli, clips, tmp_path):
    run, recipe = shutil.copytree(stored["0.3"] / "paper-run", tmp_path / "run"), tmp_path / "gained.yaml"
    gains = "{steps: 3, filterbank: true, losses: {pitch_weight: 0.3, magnitude_weight: 2}}"
    recipe.write_text(f"base: {stored['0.3'] / 'paper.yaml'}\ntokenizer_training: {gains}")
    status, printed, _ = cli("train", "tokenizer", recipe, "--corpus", clips[0].parent, "--out", run)
    assert status == 0 and "resuming from step 2" in printed
    assert all(name in printed for name in ("filterbank", "pitch_weight", "magnitude_weight"))


@pytest.mark.parametrize(
    ("release", "name", "folder", "steps"),
    [("0.1", "small", "run", 10), ("0.2", "valle", "valle-run", 2), ("0.3", "valle", "valle-run", 2)],
)
@pytest.mark.filterwarnings("ignore:the model lost its place")
def test_the_transformer_s_checkpoint_resumes_alone(stored, release, name, folder, steps, cli, clips, tmp_path):
    run = shutil.copytree(stored[release] / folder, tmp_path / "run")
    command = ["train", "tts", stored[release] / f"{name}.yaml", "--corpus", clips[0].parent, "--out", run]
    tokenizer = stored[release] / folder / "model"
    status, printed, _ = cli(*command, "--tokenizer", tokenizer, f"--set=tts_training.steps={steps + 2}")
    assert status == 0 and f"resuming from step {steps}" in printed


@pytest.mark.parametrize("release", ["0.2", "0.3"])
def test_an_export_holds_what_its_model_exports_today(stored, release, cli, tmp_path):
    then = stored[release] / "export"
    assert cli("export", "--model", stored[release] / "valle-run/model", "--out", tmp_path)[0] == 0
    for name in ("varstok.json", "config.json", "generation_config.json"):
        assert json.loads((tmp_path / name).read_bytes()) == json.loads((then / name).read_bytes())
    torch.testing.assert_close(*(load_file(each / "model.safetensors") for each in (tmp_path, then)), atol=2e-3, rtol=0)
    assert Tokenizer.load(then / "tokenizer").identity == Tokens.load(stored[release] / "small.vtok").model


@pytest.mark.parametrize(("release", "run"), [("0.1", "run"), ("0.2", "small-run"), ("0.3", "small-run")])
def test_a_manifest_gives_its_clips_and_texts(stored, release, run, clips):
    corpus = read_corpus(stored[release] / run / "data/manifest.jsonl")
    assert [each.audio.read_bytes() for each in corpus.utterances] == [clip.read_bytes() for clip in clips]
    assert corpus.utterances[0].text.startswith("and mister john") and not corpus.skipped


@pytest.mark.parametrize(("release", "token_rate"), [("0.1", 37.661), ("0.2", 38.652), ("0.3", 38.652)])
def test_a_report_keeps_its_metrics(stored, release, token_rate):
    report = Report.load(stored[release] / "report.json")
    assert report.metrics["token_rate"].mean == pytest.approx(token_rate, abs=1e-3) and len(report.rows) == 2


@pytest.mark.parametrize(
    ("release", "systems"), [("0.1", ["theirs", "ours"]), ("0.2", ["ours", "theirs"]), ("0.3", ["theirs", "ours"])]
)
def test_ratings_are_all_there(stored, release, systems):
    ratings = Store(stored[release] / "ratings.sqlite").ratings()
    assert [(each.system, each.mos, each.smos) for each in ratings] == [(systems[0], 4, 3), (systems[1], 2, 5)]
