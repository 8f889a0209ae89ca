import json
import shutil
from html.parser import HTMLParser
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile

from varstok import VarstokError
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.tts_page import mark_errors
from varstok_eval.scorers.base import Clip
from varstok_eval.suite import check_evaluation, evaluate_model
from varstok_eval.tasks.scoring import in_language_of
from varstok_tts.models.folder import find_tts

TEXTS = {"right": "He was <b>not</b> ill.", "wrong #1": "=one two red cats sat here all day", "absent": "Not made."}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.players = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.players += [dict(attributes)["src"]] if tag == "audio" else []

    def handle_data(self, text):
        self.texts.append((self.tags[-1] if self.tags else "", text))

    def inside(self, tag):
        return [text for opened, text in self.texts if opened == tag]


@pytest.fixture
def hears(monkeypatch):
    """Replace Whisper with a list of transcripts, to get known errors."""
    import torch

    transcripts = []

    class Scripted:
        name, model = "scripted", torch.nn.Identity()

        def __init__(self, model, device, language):
            self.language = language.partition("-")[0]

        def __call__(self, *_):
            heard = transcripts.pop(0)
            if isinstance(heard, BaseException):
                raise heard
            return heard

    monkeypatch.setattr("varstok_eval.scorers.words.Transcriber", Scripted)
    return transcripts


@pytest.fixture
def test_list(speech, write, tmp_path):
    write("prompt.wav", speech)
    path = tmp_path / "cases.lst"
    path.write_text("".join(f"{name}||prompt.wav|{text}|prompt.wav\n" for name, text in TEXTS.items()))
    return path


def test_a_folder_is_scored_and_shown_worst_first(test_list, hears, speech, write, evaluate, tmp_path):
    write("some system/right.wav", speech)
    write("some system/wrong #1.flac", speech)
    hears += ["he was not ill", "one two bed cats sat here day"]
    report = evaluate("tts", "--list", test_list, "--outputs", tmp_path / "some system", "--metrics", "wer", "--paper")
    corpus, per_utterance = report["metrics"]["wer"], report["metrics"]["wer_per_utterance"]
    assert [row["words"] for row in report["rows"]] == [4, 7, 2]
    assert corpus["mean"] == pytest.approx(100 * (0 + 2 + 2) / 13)
    assert per_utterance["mean"] == pytest.approx(100 * (0 + 2 / 7 + 1) / 3)
    assert (corpus["count"], corpus["failures"], corpus["judge"]["name"]) == (3, 1, "Whisper scripted")
    assert report["csv"][1]["text"] == "'" + TEXTS["wrong #1"]
    assert "VARSTok τ=0.8 (quoted)" in report["markdown"]
    page = Page(tmp_path / "report.html")
    assert page.inside("h2") == ["absent", "wrong #1", "right"]
    assert "b" not in page.tags and TEXTS["right"] in page.inside("dd")
    assert {"red", "bed", "all", "not made"} <= set(page.inside("mark"))
    assert len(page.players) == 5 and "#" not in "".join(page.players)
    assert all((tmp_path / unquote(link)).is_file() for link in page.players)


def test_marks_cover_changed_lost_and_added_words():
    said, heard = mark_errors("a <b> c d e g h", "a x c e g h f")
    assert said == "a <mark>&lt;b&gt;</mark> c <mark>d</mark> e g h"
    assert heard == "a <mark>x</mark> c e g h <mark>f</mark>"


def test_stand_ins_keep_their_own_names_and_fail_empty_outputs(installed, test_list, speech, write, evaluate, tmp_path):
    installed("resemblyzer")
    installed("distillmos")
    write("outputs/right.wav", speech)
    write("outputs/wrong #1.wav", np.zeros(16_000))
    report = evaluate(
        "tts", "--list", test_list, "--outputs", tmp_path / "outputs", "--metrics", "ge2e_sim,distill_mos"
    )
    assert [row["ge2e_sim"] for row in report["rows"]] == pytest.approx([1, 0, 0])
    assert [row["distill_mos"] for row in report["rows"]][1:] == [1, 1]
    assert {name: metric["failures"] for name, metric in report["metrics"].items()} == {"ge2e_sim": 2, "distill_mos": 2}
    assert not any(name in report["markdown"] for name in ("UTMOS", "WavLM", "SIM"))


@pytest.mark.parametrize("line", ["1_2_0_1 1_2_0_0", "1_2_0_0\t3.0\tA prompt.\t1_2_0_1\t3.0\tGood day."])
def test_lists_of_ids_are_read_from_their_corpus(line, hears, speech, write, evaluate, tmp_path):
    write("corpus/1/2/1_2_0_0.wav", speech)
    write("corpus/1/2/1_2_0_1.wav", speech).with_suffix(".normalized.txt").write_text("Good day.")
    (tmp_path / "ids.txt").write_text(line)
    hears.append("good play")
    source = ["--list", tmp_path / "ids.txt", "--corpus", tmp_path / "corpus", "--recordings"]
    assert evaluate("tts", *source, "--metrics", "wer")["metrics"]["wer"]["mean"] == 50


def test_a_model_is_timed_and_its_speech_is_kept_across_an_interruption(test_list, hears, cli, evaluate, tmp_path):
    test_list.write_text("a||prompt.wav|Good day.\nb||prompt.wav|Thank you.\nc||prompt.wav|?!\n")
    command = ["tts", "--list", test_list, "--metrics", "wer"]
    hears += ["good day", KeyboardInterrupt(), "thank"]
    assert cli("evaluate", *command, "--out", tmp_path / "report.json")[0] == 130
    first, second = tmp_path / "report.audio/a.wav", tmp_path / "report.audio/b.wav"
    written, seconds = first.stat().st_mtime_ns, soundfile.info(second).duration
    second.write_text("mine")
    assert "--force" in cli("evaluate", *command, "--out", tmp_path / "report.json")[2] and second.read_text() == "mine"
    report = evaluate(*command, "--force")
    assert first.stat().st_mtime_ns == written
    assert Clip.read(second).seconds == seconds == report["rows"][1]["seconds"]
    assert report["metrics"]["wer"]["mean"] == 25
    assert (report["metrics"]["rtf"]["count"], report["metrics"]["rtf"]["failures"]) == (2, 1)
    elapsed = sum(row["seconds"] * row["rtf"] for row in report["rows"][:2])
    spoken = sum(row["seconds"] for row in report["rows"][:2])
    assert report["metrics"]["rtf"]["mean"] == pytest.approx(elapsed / spoken)
    assert 75 / 4 <= report["metrics"]["token_rate"]["mean"] <= 75


def test_a_missing_scorer_stops_the_run_before_any_speech(test_list, refused, tmp_path):
    assert "no Whisper model" in refused("tts", "--list", test_list, "--whisper", tmp_path / "absent.pt")
    with pytest.raises(VarstokError, match="no Whisper model"):
        check_evaluation(test_list, EvaluationConfig(whisper="absent.pt"))


def test_a_report_never_overwrites_its_list(test_list, refused):
    listed = test_list.rename(test_list.with_suffix(".csv"))
    assert "an input" in refused("tts", "--list", listed, "--recordings", "--force", out="cases.json")


def test_a_copied_report_is_made_again_in_its_new_place(test_list, hears, evaluate, tmp_path):
    test_list.write_text("a||prompt.wav|Good day.\n")
    hears += ["good day", "good"]
    evaluate("tts", "--list", test_list, "--metrics", "wer", "--paper", out="old/r.json")
    shutil.copytree(tmp_path / "old", tmp_path / "new", copy_function=shutil.copyfile)
    assert evaluate("tts", "--list", test_list, "--metrics", "wer", out="new/r.json")["metrics"]["wer"]["mean"] == 50


def test_the_list_s_own_audio_and_other_systems_never_stand_in_for_an_output(
    speech, write, evaluate, refused, tmp_path
):
    for name in ("a.flac", "b.flac", "c.flac", "rival/b.wav", "d.flac"):
        write(name, speech)
    (tmp_path / "l.lst").write_text("a||d.flac|A.|a.flac\nb||d.flac|B.|b.flac\nc||d.flac|C.|c.flac\nd||d.flac|D.\n")
    command = ["tts", "--list", tmp_path / "l.lst", "--outputs", tmp_path, "--metrics", "pitch"]
    write("a.wav", speech)
    report = evaluate(*command)
    assert [row["audio"] for row in report["rows"]] == ["a.wav", None, None, None]
    assert report["metrics"]["pitch"]["failures"] == 3
    for name in ("a.wav", "rival/b.wav"):
        (tmp_path / name).unlink()
    assert "none of the expected outputs" in refused(*command)


@pytest.mark.parametrize(
    ("language", "text", "heard", "words", "wer"),
    [
        ("nl", "Dr. Smit zei: één keer!", "dr smit zei een keer", 5, 20),
        ("hi", "किताब मेज़ पर है।", "किताब मेज़ पर थी", 4, 25),
        ("ja", "雨が降る。", "雪が降る", 4, 25),
    ],
)
def test_words_are_counted_in_the_given_language(test_list, hears, evaluate, language, text, heard, words, wer):
    test_list.write_text(f"a||prompt.wav|{text}|prompt.wav\n")
    hears.append(heard)
    report = evaluate("tts", "--list", test_list, "--recordings", "--metrics", "wer", "--language", language)
    assert (report["rows"][0]["words"], report["metrics"]["wer"]["mean"]) == (words, wer)
    assert report["metrics"]["wer"]["judge"]["name"] == f"Whisper scripted, {language}"


def test_another_language_is_not_scored_as_english(test_list, refused):
    text = "Ich weiß nicht, ob der Zug heute noch kommt, und das ist auch nicht so wichtig für mich."
    test_list.write_text(f"a||prompt.wav|{text}|prompt.wav\n")
    assert "--language de" in refused("tts", "--list", test_list, "--recordings", "--metrics", "wer")
    assert "--language de" in refused("reconstruction", "--reference", test_list, "--metrics", "wer")
    with pytest.raises(VarstokError, match="--language de"):
        check_evaluation(test_list, EvaluationConfig(language="en-us"))


def test_the_language_is_the_model_s_unless_one_is_given(tmp_path):
    config = json.loads((find_tts(None) / "config.json").read_text())
    config["model"]["language"] = "nl"
    (tmp_path / "config.json").write_text(json.dumps(config))
    assert in_language_of(tmp_path, EvaluationConfig()).language == "nl"
    assert in_language_of(tmp_path, EvaluationConfig(language="de")).language == "de"


def test_one_call_writes_a_model_s_three_reports(test_list, hears, tmp_path):
    config = EvaluationConfig(tts_metrics=["wer"], reconstruction_metrics=["stoi"], first=1)
    test_list.write_text("a||prompt.wav|Good day.|prompt.wav\n")
    hears.append("good day")
    check_evaluation(test_list, config)
    reports = [json.loads(path.read_text()) for path in evaluate_model(None, test_list, tmp_path / "new", config)]
    assert [report["kind"] for report in reports] == ["tts", "reconstruction", "codebook"]
    assert all(report["metrics"]["token_rate"]["count"] == 1 for report in reports)
