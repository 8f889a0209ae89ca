import csv
import gzip
import io
import json

import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_recipes.corpora import read_corpus, write_manifest
from varstok_recipes.corpora.excerpts import cut_excerpts

TEXTS = ['"Hello, Zoë," he said, "no more"; and left.', '"It cost five dollars', 'and then it ended."']
NAMES = ["001", "002", "003"]
SPEAKERS = ["ann", "ann", "Bo Li"]
LJ = [[name, text.replace("five dollars", "$5"), text] for name, text in zip(NAMES, TEXTS, strict=True)]


def table(header, row):
    rows = [row(*each) for each in zip(NAMES, TEXTS, SPEAKERS, strict=True)]
    return [header.split(), *rows] if header else rows


# Each with whether it names speakers.
TABLES = {
    "LJ Speech": (LJ, False),
    "Piper": (table("", lambda name, text, _: [name, text]), False),
    "Piper with speakers": (table("", lambda name, text, speaker: [f"{name}.wav", speaker, text]), True),
    "Coqui": (table("", lambda name, text, _: [name, "", text]), False),
    "a list with speakers last": (table("", lambda name, text, speaker: [f"wavs\\{name}.wav", text, speaker]), True),
    "Coqui with a header": (table("audio_file text speaker_name", lambda n, t, s: [f"wavs/{n}.wav", t, s]), True),
    "Hugging Face": (table("file_name transcription", lambda n, t, _: [f"wavs/{n}.wav", t]), False),
    "text first": (table("Text ID File-Name", lambda n, t, _: [t, "7", f"/gone/wavs/{n}.WAV"]), False),
    "numbers without zeros": (table("id text", lambda n, t, _: [int(n), t]), False),
}


def bare(rows, delimiter="|"):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def quoted(rows, delimiter, **options):
    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter=delimiter, **options).writerows([*row, *[""] * (width - len(row))] for row in rows)
    return text.getvalue()


SAVED = {
    "bars": bare,
    "tabs": lambda rows: bare(rows, "\t"),
    "commas": lambda rows: quoted(rows, ","),
    "all quoted": lambda rows: quoted(rows, ",", quoting=csv.QUOTE_ALL),
    "title and empty rows": lambda rows: "sep=;\n" + quoted([["My clips"], [], *rows, [], [""] * 6], ";"),
    "bars cut at commas": lambda rows: quoted([line.split(",") for line in bare(rows).splitlines()], ","),
    "bars in one cell": lambda rows: quoted([[line] for line in bare(rows).splitlines()], "\t"),
}


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


@pytest.fixture
def voice(tmp_path):
    return fill(tmp_path / "voice", {f"wavs/{name}.wav": "sound" for name in NAMES})


def rows(source):
    return [(each.audio.stem, each.speaker, each.text) for each in read_corpus(source).utterances]


def lines(values):
    return "".join(json.dumps(each) + "\n" for each in values)


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", TABLES)
def test_a_table_is_read_from_its_file_its_folder_or_above(voice, layout, saved):
    content, has_speakers = TABLES[layout]
    encoding = ["utf-8", "utf-8-sig", "utf-16", "cp1252"][len(layout + saved) % 4]
    fill(voice, {"metadata.csv": SAVED[saved](content).encode(encoding)})
    expected = [*zip(NAMES, SPEAKERS if has_speakers else ["voice"] * 3, TEXTS, strict=True)]
    assert rows(voice / "metadata.csv") == rows(voice) == rows(voice.parent) == expected


@pytest.mark.parametrize(
    "content",
    [
        'file_name,text\n001.wav,"One,\ntwo"\n002.wav,Three\n',
        "file_name, text\n001.wav, One, two\n002.wav, Three\n",
        'file_name, text\n001.wav, "One, two"\nfile_name,text\n002.wav, "Three"\n',
        "001.wav,One, two\n002.wav,Three\n",
        "001|One, two|One, two\n002|Three|\n",
    ],
)
def test_a_typed_table_keeps_its_texts_whole(voice, content):
    corpus = read_corpus(fill(voice, {"metadata.csv": content}))
    assert [each.text for each in corpus.utterances] == ["One, two", "Three"] and not corpus.skipped


@pytest.mark.parametrize(
    "layout",
    [
        "{text}|{seconds}",
        "{text}|{text}|{whole_seconds}",
        "{number}|{text}",
        "{text}|en-US",
        "{text}|{split}",
        "{text}|ðɪs ɪz {number} ɪn aɪ pi eɪ.",
        "{speaker}|EN|{text}",
        "{text}|{speaker}|train",
        "{seconds}|{text}|{speaker}|room {room}",
        "{speaker}|{text}|{number}",
    ],
)
def test_an_extra_column_with_no_header_is_neither_speaker_nor_text(tmp_path, layout):
    texts = [f"It is {'very ' * (number % 5)}late, Mr. {'ABCDEFGHIJKL'[number]}." for number in range(12)]
    speakers = [str(number % 3) if "number" in layout else "abc"[number % 3] * 3 for number in range(12)]
    index = ""
    for number, (text, speaker) in enumerate(zip(texts, speakers, strict=True)):
        facts = {"seconds": len(text) / 16, "whole_seconds": len(text) // 8, "split": ["train", "dev"][number % 2]}
        index += f"c{number:02}|{layout.format(text=text, speaker=speaker, number=number, room=number % 2, **facts)}\n"
    files = {"metadata.csv": index} | {f"wavs/c{number:02}.wav": "x" for number in range(12)}
    expected = zip(speakers if "speaker" in layout else ["voice"] * 12, texts, strict=True)
    assert [row[1:] for row in rows(fill(tmp_path / "voice", files))] == [*expected]


def test_a_sentence_that_every_speaker_reads_is_still_the_text(voice):
    fill(voice, {"metadata.csv": bare([name, f"p{name}", "Please call Stella."] for name in NAMES)})
    assert rows(voice) == [(name, f"p{name}", "Please call Stella.") for name in NAMES]


def test_bad_rows_are_listed_and_no_other_speakers_clip_stands_in(tmp_path):
    index = "file_name,text\na/1.wav,Yes\nb/2.wav,Gone\n1.wav,Which\nb/1.wav,\n"
    corpus = read_corpus(
        fill(tmp_path, {"metadata.csv": index} | dict.fromkeys(["a/1.wav", "a/2.wav", "b/1.wav"], "x"))
    )
    assert [(each.speaker, each.text) for each in corpus.utterances] == [("a", "Yes")]
    assert [item[-6:] for item, _ in corpus.skipped[:2]] == ["line 3", "line 4"] and len(corpus.skipped) == 3
    assert corpus.describe().startswith("1 recording of 1 speaker, 1 with text, 3 skipped (metadata.csv")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("metadata.csv", "file_name,mood\n001.wav,glad\n", "no column for the text"),
        ("metadata.csv", "004|Hello.\n", "no line of .* starts with an audio file"),
        ("metadata.xlsx", "PK", "save it as CSV"),
        ("cuts.jsonl.gz", "not packed", "cannot unpack"),
    ],
)
def test_an_index_that_cannot_be_read_is_refused_and_does_not_hide_texts_beside_the_audio(voice, name, content, cause):
    with pytest.raises(VarstokError, match=cause):
        read_corpus(fill(voice, {name: content, "wavs/001.txt": "Beside."}) / name)
    assert rows(voice)[0] == ("001", "wavs", "Beside.")


def test_common_voice_gives_only_its_validated_clips(tmp_path):
    header = ["client_id", "path", "sentence_id", "sentence", "up_votes"]
    listed = [
        [speaker, f"{name}.mp3", "f3", text, 2] for name, text, speaker in zip(NAMES, TEXTS, SPEAKERS, strict=True)
    ]
    files = {f"en/clips/{name}.mp3": "sound" for name in [*NAMES, "bad"]}
    files["en/validated.tsv"] = bare([header, *listed], "\t")
    files["en/train.tsv"] = bare([header, listed[0]], "\t")
    files["en/invalidated.tsv"] = bare([header, ["x", "bad.mp3", "f4", "Wrong.", 0]], "\t")
    assert rows(fill(tmp_path, files)) == [*zip(NAMES, SPEAKERS, TEXTS, strict=True)]
    assert len(rows(tmp_path / "en/train.tsv")) == 1


@pytest.mark.parametrize("name", ["validated.tsv", "manifest.jsonl", "metadata.txt"])
def test_an_index_is_refused_only_past_a_gibibyte(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate((1 << 30) + 1)
    with pytest.raises(VarstokError, match="limit of 1,073,741,824 bytes"):
        read_corpus(tmp_path / name)


@pytest.mark.parametrize("clip", ["wav48/{0}/{0}_001.wav", "wav48_silence_trimmed/{0}/{0}_001_mic{1}.flac"])
def test_vctk_with_one_microphone_and_its_speaker_without_text(tmp_path, clip):
    files = {clip.format(speaker, microphone): "sound" for speaker in ("p225", "p315") for microphone in (1, 2)}
    fill(tmp_path / "VCTK", files | {"txt/p225/p225_001.txt": "Please call Stella.\n"})
    for source in (tmp_path, tmp_path / "VCTK" / clip.split("/")[0]):
        assert [row[1:] for row in rows(source)] == [("p225", "Please call Stella."), ("p315", None)]
        assert "mic2" not in rows(source)[0][0]


@pytest.mark.parametrize("place", ["train.json", "manifests/train_manifest.json", "train.jsonl"])
@pytest.mark.parametrize("path", ["{}/wavs/001.wav", "wavs/001.wav", "D:\\old\\voice\\wavs\\001.wav"])
def test_nemo_wherever_its_paths_were_written(voice, place, path):
    row = {"audio_filepath": path.format(voice), "text": "$5", "normalized_text": "five", "speaker": 9, "duration": 1}
    fill(voice, {place: lines([row]), "config.json": '{"rate": 1}'})
    assert rows(voice / place) == [("001", "9", "five")]
    assert [row for row in rows(voice) if row[0] == "001"] == [("001", "9", "five")]


def test_hugging_faces_splits(tmp_path):
    files = {f"{split}/metadata.jsonl": lines([{"file_name": "a.wav", "text": split}]) for split in ("dev", "train")}
    assert [row[2] for row in rows(fill(tmp_path, files | {"dev/a.wav": "x", "train/a.wav": "x"}))] == ["dev", "train"]


RECORDING = {"id": "r", "sources": [{"type": "file", "channels": [0], "source": "long.wav"}], "duration": 4.0}
PARTS = [
    {"id": "a", "recording_id": "r", "start": 1.0, "duration": 0.5, "channel": 0, "text": "One.", "speaker": "s"},
    {"id": "b", "recording_id": "r", "start": 2.0, "duration": 1.0, "channel": 0, "text": "Two.", "speaker": "s"},
    {"id": "c", "recording_id": "r", "start": 3.5, "duration": 9.0, "channel": 0, "text": "Late.", "speaker": "s"},
]
CUT = {"id": "c", "start": 1.0, "supervisions": [each | {"start": each["start"] - 1} for each in PARTS]}
NEMO = [each | {"audio_filepath": "long.wav", "offset": each["start"]} for each in PARTS]


@pytest.mark.parametrize(
    "files",
    [
        {"cuts_train.jsonl.gz": [CUT | {"recording": RECORDING}]},
        {"x_supervisions_all.jsonl.gz": PARTS, "x_recordings_all.jsonl.gz": [RECORDING]},
        {"recordings.jsonl": [RECORDING], "supervisions.jsonl": PARTS},
        {"nemo.json": [{key: value for key, value in each.items() if key != "recording_id"} for each in NEMO]},
    ],
)
def test_parts_of_a_long_recording_become_clips(tmp_path, files):
    soundfile.write(tmp_path / "long.wav", torch.arange(32000) / 40000, 8000)
    for name, values in files.items():
        fill(tmp_path, {name: gzip.compress(lines(values).encode()) if name.endswith("gz") else lines(values)})
    write_manifest(tmp_path / "run/copy.jsonl", read_corpus(tmp_path).utterances)
    for source in [tmp_path, *(tmp_path / name for name in files), tmp_path / "run/copy.jsonl"]:
        corpus = cut_excerpts(read_corpus(source), tmp_path / "run/excerpts")
        clips = [soundfile.read(each.audio)[0] for each in corpus.utterances]
        assert [(len(clip), round(clip[0], 3)) for clip in clips] == [(4000, 0.2), (8000, 0.4)]
        assert [(each.speaker, each.text, each.start) for each in corpus.utterances] == [
            ("s", "One.", None),
            ("s", "Two.", None),
        ]
        assert ["check its times" in reason for _, reason in corpus.skipped] == [True]


def test_lhotse_keeps_a_whole_recording_as_it_is_and_runs_no_command(voice):
    whole = RECORDING | {"sources": [{"type": "file", "channels": [0], "source": "wavs/001.wav"}]}
    command = RECORDING | {"sources": [{"type": "command", "channels": [0], "source": "cat wavs/002.wav"}]}
    cuts = [{"supervisions": [PARTS[0] | {"start": 0, "duration": 4}], "recording": each} for each in (whole, command)]
    corpus = read_corpus(fill(voice, {"cuts.json": json.dumps(cuts, indent=2)}))
    assert [(each.audio.name, each.start) for each in corpus.utterances] == [("001.wav", None)]
    assert ["never run" in reason for _, reason in corpus.skipped] == [True]


@given(
    st.lists(st.sampled_from(["001", "002.wav", "file_name", "text", "hi", *'|,;\t\n\n" /', "\0", ".."])).map("".join)
)
def test_any_table_gives_utterances_or_a_refusal(tmp_path_factory, content):
    folder = fill(tmp_path_factory.getbasetemp() / "any-table", {"001.wav": "x", "002.wav": "x", "a.csv": content})
    try:
        assert {each.audio.stem for each in read_corpus(folder / "a.csv").utterances} <= {*NAMES}
    except VarstokError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("line", "texts"),
    [
        ("{},{}", ["Oh, Tom, come in.", "No, Ann.", "Sit down by the fire, Bo."]),
        ("{}, {}", ["Oh, come in.", "No, not yet.", "Sit down by the fire, dear."]),
        ("{};{}", ["it rained; we left", "one for you; two for me", "so it goes; so it went"]),
        ("{},ann,{}", ["Oh, come in.", "No, not yet.", "Sit down by the fire, dear."]),
        ("{}|{}", ["Come in.", "Not yet.", "Type a | b | c here."]),
    ],
)
def test_a_delimiter_within_the_texts_of_a_table_with_no_header_cuts_none(voice, line, texts):
    fill(voice, {"metadata.csv": "\n".join(map(line.format, NAMES, texts))})
    assert [row[1:] for row in rows(voice)] == [("ann" if "ann" in line else "voice", text) for text in texts]


def test_a_delimiter_that_may_be_text_is_named(voice):
    fill(voice, {"metadata.csv": "001|Come in.\n002|Either this|Or that one.\n003|Not yet."})
    corpus = read_corpus(voice)
    assert len(corpus.utterances) == 2 and "may be part of its text" in corpus.skipped[0][1]
    cut = ["001,We all went to town,Ann and I did.", "002,It was late at night,Tom had said so."]
    with pytest.raises(VarstokError, match="parts columns or belongs to the text"):
        read_corpus(fill(voice, {"metadata.csv": "\n".join(cut)}) / "metadata.csv")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "path;Start Time;End Time;text\n001;0;1,5;One\n001;0:01.5;00:01:02;Two\n002;3;2;Back\n"),
        ("a.csv", "path,start_ms,end_ms,text\n001,0,1500,One\n001,1500,62000,Two\n002,3,3,Back\n"),
        (
            "a.jsonl",
            lines(
                {"audio": "wavs/001.wav", "start": start, "end": end, "text": text}
                for start, end, text in [(0, 1.5, "One"), (1.5, 62, "Two"), (3, 2, "Back")]
            ),
        ),
    ],
)
def test_start_and_end_name_a_part_of_a_recording(voice, name, content):
    corpus = read_corpus(fill(voice, {name: content}) / name)
    assert [(each.start, each.seconds, each.text) for each in corpus.utterances] == [
        (0, 1.5, "One"),
        (1.5, 60.5, "Two"),
    ]
    assert ["correct its times" in reason for _, reason in corpus.skipped] == [True]


def test_json_lines_may_name_their_facts_as_tables_do(voice):
    index = [
        {"audio": "wavs/001.wav", "Transcript": "One.", "speaker_name": "Ann"},
        {"audio": {"path": "002.wav"}, "text": "Two.", "client_id": 7},
    ]
    assert rows(fill(voice, {"a.jsonl": lines(index)})) == [("001", "Ann", "One."), ("002", "7", "Two.")]


def test_speakers_may_share_file_names_that_have_no_suffix(tmp_path):
    names = [f"s{speaker}/00{clip}" for speaker in range(3) for clip in range(2)]
    fill(tmp_path, {f"{name}.wav": "x" for name in names} | {"metadata.csv": bare([n, f"Say {n}."] for n in names)})
    assert rows(tmp_path) == [(name[3:], name[:2], f"Say {name}.") for name in names]


@pytest.mark.parametrize(
    ("names", "line"),
    [
        (["train_list.txt", "val_list.txt"], "wavs/{}.wav|{}|0"),
        (["denoised.list"], "/gone/wavs/{}.wav|0|EN|{}"),
        (["filelists/ann_train_filelist.txt"], "wavs/{}.wav|{}"),
        (["train.txt", "val.txt"], "{}\t{}"),
    ],
)
def test_a_folders_lists_are_found(names, line, tmp_path):
    for folder in ("wavs", "filelists"):
        (tmp_path / folder).mkdir()
    (tmp_path / "shopping list.txt").write_text("Milk.\n")
    texts = ["It was late, and dark.", "Nobody came to the door.", "So we all went home."]
    for number, (name, text) in enumerate(zip(NAMES, texts, strict=True)):
        (tmp_path / f"wavs/{name}.wav").write_text("sound")
        with (tmp_path / names[number % len(names)]).open("a") as file:
            print(line.format(name, text), file=file)
    assert sorted((each.id, each.text) for each in read_corpus(tmp_path).utterances) == [
        *zip(NAMES, texts, strict=True)
    ]
