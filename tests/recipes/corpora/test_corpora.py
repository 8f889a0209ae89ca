import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_recipes.corpora import read_corpus, write_manifest

LIBRITTS = {"dev-clean/7/8/7_8_0_1.wav": "sound", "dev-clean/7/8/7_8_0_1.normalized.txt": "Hello, you.\n"}


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def rows(corpus):
    return [(each.id, each.speaker, each.text, each.subset) for each in corpus.utterances]


def reasons(corpus):
    return sorted(reason.split(";")[0].split(" '")[0] for _, reason in corpus.skipped)


def test_librispeech_with_its_gaps_listed(tmp_path):
    files = {f"dev/1/2/1-2-{name}": "sound" for name in ("0.flac", "1.opus", "2.flac", "4.flac")}
    corpus = read_corpus(fill(tmp_path, files | {"dev/1/2/1-2.trans.txt": "1-2-0 ONE\n1-2-1 A B\n1-2-2\n1-2-3 GONE"}))
    assert rows(corpus) == [("1-2-0", "1", "ONE", "dev"), ("1-2-1", "1", "A B", "dev")]
    assert reasons(corpus) == [
        "the audio file is missing",
        "the chapter's transcript has no line for it",
        "the text is empty",
    ]


def test_libritts_by_subset(tmp_path):
    fill(tmp_path / "LibriTTS", LIBRITTS | {"test-clean/5/6/5_6_0_0.wav": "sound"})
    assert len(read_corpus(tmp_path).utterances) == 2
    for root in (tmp_path, tmp_path / "LibriTTS", tmp_path / "LibriTTS/dev-clean"):
        assert rows(read_corpus(root, ["dev-clean"])) == [("7_8_0_1", "7", "Hello, you.", "dev-clean")]


def test_subsets_narrow_only_the_sources_that_have_them(tmp_path):
    fill(tmp_path / "data/LibriTTS", LIBRITTS | {"test-clean/5/6/5_6_0_0.wav": "sound"})
    sources = [tmp_path / "data", fill(tmp_path / "mine", {"me/a.wav": "sound"})]
    assert [each.id for each in read_corpus(sources, ["dev-clean", "absent"]).utterances] == ["7_8_0_1", "a"]
    with pytest.raises(VarstokError, match=r"no usable speech in .*empty"):
        read_corpus([*sources, fill(tmp_path / "empty", {"a.txt": "words"})])


def test_a_plain_folder_has_a_speaker_for_each_subfolder_and_unique_ids(tmp_path):
    files = {"Zoë/1.wav": "sound", "Zoë/1.txt": "Hi\nthere", "al b/day/1.mp3": "sound", "al b/2.wav": ""}
    corpus = read_corpus(fill(tmp_path, files))
    assert rows(corpus) == [("1", "Zoë", "Hi there", None), ("1~2", "al b", None, None)]
    assert reasons(corpus) == ["the audio file is empty"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_folder_with_a_manifest_is_that_manifest_alone(tmp_path, encoding):
    fill(tmp_path, dict.fromkeys(["é a.wav", "b.wav", "c.wav", "dev/held-out.wav"], "sound"))
    lines = [
        '{"audio": "é a.wav", "speaker": 12, "text": "Olé", "seconds": 2, "other": 1}',
        '{"audio": "b.wav", "speaker": "s"}',
        '{"audio": "c.wav", "text": " "}',
        '{"audio": "b.wav"}',
        '{"audio": "gone.wav"}',
        '{"text": "no audio"}',
        "{broken",
    ]
    (tmp_path / "train.jsonl").write_bytes("\r\n\r\n".join(lines).encode(encoding))
    corpus = read_corpus([tmp_path])
    assert rows(corpus) == [("é a", "12", "Olé", None), ("b", "s", None, None)]
    assert reasons(corpus) == [
        "audio: Field required",
        "it is listed twice",
        "it is not JSON",
        "the text is empty",
        "there is no file",
    ]


def test_a_written_manifest_moves_with_its_audio_and_a_newer_one_is_refused(tmp_path):
    corpus = read_corpus(fill(tmp_path / "old/audio", LIBRITTS))
    write_manifest(tmp_path / "old/lists/all.jsonl", corpus.utterances)
    manifest = (tmp_path / "old").rename(tmp_path / "new") / "lists/all.jsonl"
    assert rows(read_corpus(manifest)) == rows(corpus)
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(VarstokError, match="upgrade"):
        read_corpus(manifest)


VALUES = st.none() | st.floats() | st.text(max_size=4) | st.just("a.wav") | st.lists(st.integers(), max_size=1)
KEYS = ["audio", "text", "speaker", "seconds", "id", "audio_filepath", "offset", "supervisions", "sources"]
ROWS = st.dictionaries(st.sampled_from(KEYS), VALUES) | VALUES


@given(content=st.binary() | st.lists(ROWS).map(lambda rows: "\n".join(map(json.dumps, rows)).encode()))
def test_any_manifest_gives_utterances_or_a_refusal(tmp_path_factory, content):
    folder = fill(tmp_path_factory.getbasetemp() / "any-manifest", {"a.wav": "sound"})
    (folder / "any.jsonl").write_bytes(content)
    try:
        assert [each.audio.name for each in read_corpus(folder).utterances] == ["a.wav"]
    except VarstokError as error:
        assert "\n" not in str(error)


def test_the_shared_speech_is_read_without_its_test_set(shared):
    corpus = read_corpus(shared / "speech")
    assert corpus.skipped == []
    assert sum(each.text is not None for each in corpus.utterances) == 10938
    assert not any(each.audio.is_relative_to(shared / "speech/dev") for each in corpus.utterances)
