import dataclasses
import json
import shutil

import pytest
import tiny
import torch
from pyarrow import parquet

from varstok import Tokenizer, Tokens
from varstok.audio.reading import read_audio
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_recipes.preparation import parquet as writing


def tokens_of(row):
    return Tokens(**{field.name: row[field.name] for field in dataclasses.fields(Tokens)})


@pytest.fixture
def model(tmp_path):
    torch.manual_seed(0)
    Tokenizer(build_codec(TokenizerConfig.parse(tiny.TOKENIZER))).save(tmp_path / "model")
    return tmp_path / "model"


def test_a_row_holds_a_clip_s_tokens_text_and_speaker_and_decodes(cli, clips, tmp_path):
    shutil.copy(clips[1], tmp_path / "a.flac")
    shutil.copy(clips[4], tmp_path / "b.flac")
    (tmp_path / "c.wav").write_text("not audio")
    lines = [{"audio": "a.flac", "text": "Café, “then”.", "speaker": "Zoë"}, {"audio": "c.wav"}, {"audio": "b.flac"}]
    (tmp_path / "corpus.jsonl").write_text("\n".join(map(json.dumps, lines)))
    out = tmp_path / "out/tokens.parquet"
    status, printed, errors = cli("prepare", "parquet", "--corpus", tmp_path / "corpus.jsonl", "--out", out)
    assert (status, printed) == (0, f"{out}\n") and "skipped 1" in errors
    assert sorted(path.name for path in out.parent.iterdir()) == ["tokens.parquet", "tokens.parquet.skipped"]
    assert "c.wav" in (out.parent / "tokens.parquet.skipped").read_text()
    rows, tokenizer = parquet.read_table(out).to_pylist(), Tokenizer.load()
    assert [row["text"] for row in rows] == ["Café, “then”.", None] and rows[0]["speaker"] == "Zoë"
    expected = [tokenizer.encode(*read_audio(clips[number])) for number in (1, 4)]
    assert list(map(tokens_of, rows)) == expected
    bare = tokenizer.decode(rows[0]["ids"], rows[0]["voice"])
    assert torch.equal(bare[: expected[0].samples], tokenizer.decode(expected[0]))


@pytest.mark.parametrize(("options", "again"), [([], 1), (["--max-span", 2], 5), (["--variant", "optimal"], 5)])
def test_an_interrupted_run_redoes_only_what_is_missing_or_stale(
    cli, clips, model, options, again, tmp_path, monkeypatch
):
    encoded, encode_files = [], writing.encode_files

    def counted(*arguments, **settings):
        for tokens in encode_files(*arguments, **settings):
            encoded.append(tokens)
            if len(encoded) == 5:
                raise KeyboardInterrupt
            yield tokens

    monkeypatch.setattr(writing, "encode_files", counted)
    out = tmp_path / "a.parquet"
    command = ["prepare", "parquet", "--corpus", clips[0].parent, "--model", model, "--out", out]
    assert cli(*command)[0] != 0 and not out.exists()
    assert cli(*command, *options)[0] == 0 and len(encoded) == 5 + again
    assert list(map(tokens_of, parquet.read_table(out).to_pylist())) == (encoded[:4] + encoded[5:])[-5:]


def test_nothing_is_written_without_a_usable_clip_or_over_the_corpus(cli, model, tmp_path):
    (tmp_path / "a.wav").write_text("not audio")
    command = ["prepare", "parquet", "--corpus", tmp_path / "a.wav", "--model", model, "--out"]
    assert "no clip could be tokenized" in cli(*command, tmp_path / "a.parquet")[2]
    assert "is an input too" in cli(*command, tmp_path / "a.wav")[2]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.wav", "model"]


@pytest.mark.parametrize("command", ["parquet", "punctuation"])
def test_a_corpus_s_transcripts_are_never_replaced_and_another_file_only_by_force(cli, clips, command, tmp_path):
    shutil.copy(clips[1], tmp_path / "a.flac")
    for name, text in [("metadata.csv", "a.flac|He was not.\n"), ("notes.md", "mine")]:
        (tmp_path / name).write_text(text)
        error = cli("prepare", command, "--corpus", tmp_path, "--out", tmp_path / name, *["--force"] * ("csv" in name))[
            2
        ]
        assert ("is an input too" if "csv" in name else "--force") in error and (tmp_path / name).read_text() == text
