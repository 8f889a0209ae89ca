import dataclasses
import io
import json
import math
import struct
import zlib

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok import Tokens, VarstokError
from varstok.files.token_file import pack_ids, unpack_ids
from varstok.tokens import join_ids, split_ids


def make_tokens(ids, codebook_size=4096, max_span=4, voice=()):
    ids = torch.as_tensor(ids)
    samples = int(split_ids(ids, codebook_size)[1].sum()) * 320 - 7
    voice = torch.tensor(voice, dtype=torch.float32)
    return Tokens(ids, codebook_size, max_span, samples, 24_000, 320, "0123456789abcdef", 0.7, voice)


@st.composite
def any_tokens(draw):
    codebook_size, max_span = draw(st.integers(2, 70_000)), draw(st.integers(1, 64))
    ids = draw(st.lists(st.integers(0, codebook_size * max_span - 1), min_size=1, max_size=60))
    voice = draw(st.lists(st.floats(width=16, allow_nan=False, allow_infinity=False), max_size=5))
    return make_tokens(ids, codebook_size, max_span, voice)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tokens")


def with_checksum(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_ids_follow_the_papers_formula():
    assert join_ids(torch.tensor([0, 4095, 0, 7]), torch.tensor([1, 1, 2, 4]), 4096).tolist() == [0, 4095, 4096, 12295]
    assert [split_ids(each, 4096) for each in (4095, 4096, 12295)] == [(4095, 1), (0, 2), (7, 4)]
    assert [part.tolist() for part in split_ids(np.array([4095, 12295]), 4096)] == [[4095, 7], [1, 4]]


@given(any_tokens())
def test_an_id_is_one_code_and_one_duration(tokens):
    assert 0 <= tokens.codes.min() <= tokens.codes.max() < tokens.codebook_size
    assert 1 <= tokens.durations.min() <= tokens.durations.max() <= tokens.max_span
    assert torch.equal(join_ids(tokens.codes, tokens.durations, tokens.codebook_size), tokens.ids)


def test_rate_bitrate_and_boundaries():
    tokens = dataclasses.replace(make_tokens([2 * 4096] * 25), samples=24_000)
    assert (tokens.rate, tokens.bitrate) == (25, 350)
    assert tokens.boundaries.tolist() == pytest.approx([0.04 * edge for edge in range(26)])


@given(any_tokens(), st.sampled_from(["a.vtok", "a.json"]))
def test_files_round_trip(folder, tokens, name):
    tokens.save(folder / name)
    assert Tokens.load(folder / name) == tokens


@given(st.sampled_from([2, 3, 255, 256, 257, 12_288, 2**38]), st.lists(st.sampled_from([0, 1, -1]), max_size=200))
def test_runs_of_extreme_ids_are_unpacked(base, digits):
    ids = [digit % base for digit in digits]
    assert unpack_ids(pack_ids(ids, base), base) == ids


@pytest.mark.parametrize(("codebook_size", "max_span"), [(4096, 4), (4096, 3), (1000, 5)])
@pytest.mark.parametrize("count", [1, 110_000])
def test_a_file_is_within_64_bytes_of_its_information(codebook_size, max_span, count, folder):
    ids = torch.randint(codebook_size * max_span, (count,), generator=torch.Generator().manual_seed(0))
    make_tokens(ids, codebook_size, max_span, voice=[0.5] * 100).save(folder / "size.vtok")
    least = math.ceil(count * math.log2(codebook_size * max_span) / 8)
    assert 0 <= (folder / "size.vtok").stat().st_size - 200 - least <= 64


def test_version_1_stays_readable(folder):
    header = (
        b"VTOK\x01" + bytes.fromhex("0123456789abcdef") + struct.pack("<IBIIQdH", 4096, 4, 24_000, 320, 953, 0.7, 1)
    )
    (folder / "old.vtok").write_bytes(with_checksum(header + b"\x00\x38" + (2**28 + 4097 * 2**14 + 5).to_bytes(4)))
    assert Tokens.load(folder / "old.vtok") == make_tokens([5, 4097], voice=[0.5])


def test_every_changed_bit_and_every_cut_is_refused(folder):
    make_tokens([5, 4097, 16_000], voice=[0.5]).save(folder / "good.vtok")
    good = (folder / "good.vtok").read_bytes()
    flips = [(int.from_bytes(good) ^ 1 << bit).to_bytes(len(good)) for bit in range(8 * len(good))]
    for content in [*flips, *(good[:length] for length in range(len(good))), good + b"\0"]:
        (folder / "bad.vtok").write_bytes(content)
        with pytest.raises(VarstokError, match=r"damaged|not a token file"):
            Tokens.load(folder / "bad.vtok")


@given(any_tokens(), st.integers(5, 60), st.binary(max_size=12), st.integers(0, 12))
def test_nonsense_with_a_true_checksum_is_refused_or_consistent(folder, tokens, at, inserted, removed):
    tokens.save(folder / "odd.vtok", force=True)
    body = (folder / "odd.vtok").read_bytes()[:-4]
    (folder / "odd.vtok").write_bytes(with_checksum(body[:at] + inserted + body[at + removed :]))
    try:
        loaded = Tokens.load(folder / "odd.vtok")
    except VarstokError:
        return
    assert loaded.durations.sum() == math.ceil(loaded.samples / loaded.hop)
    assert loaded.durations.max() <= loaded.max_span


def test_a_newer_packed_file_is_refused(folder):
    (folder / "new.vtok").write_bytes(with_checksum(b"VTOK\x02"))
    with pytest.raises(VarstokError, match="upgrade"):
        Tokens.load(folder / "new.vtok")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "no tokens"),
        ({"ids": [6, 4097]}, "checksum"),
        ({"ids": [5, 16_384]}, "out of range"),
        ({"ids": [-1, 4097]}, "out of range"),
        ({"ids": [5.5, 4097]}, "integer"),
        ({"ids": [10**30]}, "ids"),
        ({"ids": []}, "at least one"),
        ({"samples": 10**12}, "span"),
        ({"voice": [1e9]}, "speaker embedding"),
    ],
)
def test_damaged_json_is_refused(changes, message, folder):
    make_tokens([5, 4097]).save(folder / "bad.json", force=True)
    (folder / "bad.json").write_text(json.dumps(json.loads((folder / "bad.json").read_text()) | changes))
    with pytest.raises(VarstokError, match=message):
        Tokens.load(folder / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_json_may_be_edited_without_its_checksum_and_saved_by_any_editor(encoding, folder):
    make_tokens([5, 4097]).save(folder / "edited", as_json=True, force=True)
    values = json.loads((folder / "edited").read_text()) | {"ids": [6.0, 4097]}
    del values["checksum"]
    (folder / "edited").write_text("\n" + json.dumps(values, indent=1), encoding, newline="\r\n")
    assert Tokens.load(folder / "edited") == make_tokens([6, 4097])


@pytest.mark.parametrize("column", [list, np.array, lambda values: np.array(values).astype(np.uint16)])
def test_a_table_s_row_makes_tokens(column):
    tokens = make_tokens([5, 4097], voice=[1, 2])
    row = vars(tokens) | {"ids": column([5, 4097]), "voice": column([1, 2]), "samples": np.int32(953)}
    made = Tokens(**row)
    assert made == tokens and (made.ids.dtype, made.voice.dtype, type(made.samples)) == (torch.long, torch.float32, int)
    assert Tokens(**row | {"voice": None}) == Tokens(**row | {"voice": []}) == make_tokens([5, 4097])


@pytest.mark.parametrize("ids", [["5"], [5, None], [[5], [1, 2]], [True], [5.5], "5", None])
def test_a_row_that_holds_no_ids_is_refused(ids):
    with pytest.raises(VarstokError, match="IDs"):
        dataclasses.replace(make_tokens([5]), ids=ids).check()


@pytest.mark.parametrize(
    ("kind", "as_json", "name"),
    [(io.BytesIO, False, "a.vtok"), (io.BytesIO, True, "a.json"), (io.StringIO, False, "a.json")],
)
def test_file_objects_hold_what_files_do(kind, as_json, name, folder):
    tokens, file = make_tokens([5, 4097], voice=[0.5]), kind()
    tokens.save(file, as_json)
    tokens.save(folder / name)
    assert file.getvalue() == ((folder / name).read_text() if kind is io.StringIO else (folder / name).read_bytes())
    with pytest.raises(VarstokError, match="not a token file"):
        Tokens.load(file)  # it stands at its end
    file.seek(0)
    assert Tokens.load(file) == tokens
    file.close()
    for use in (tokens.save, Tokens.load):
        with pytest.raises(VarstokError, match="closed file"):
            use(file)
