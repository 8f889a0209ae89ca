import pickle
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.preparation import shards
from varstok_recipes.preparation.cache import Caches, cached_streams, having
from varstok_recipes.preparation.index import by_speaker, index_corpus, sources_stamp, with_text
from varstok_recipes.preparation.selection import split_held_out


def made_up(count):
    speakers = np.random.default_rng(0).integers(count // 8, size=count)
    texts = ["Café.", "Two.", None]
    return [
        Utterance(f"é{n}", Path(f"/absent/\udce9{n}.wav"), f"s{speakers[n]}", texts[n % 3], 1.5) for n in range(count)
    ]


def plain(utterances):
    return [(each.id, each.audio, each.speaker, each.text, each.seconds) for each in utterances]


def numbers(utterances):
    return ({"number": torch.tensor(int(each.id[1:]))} for each in utterances)


def test_an_index_gives_what_its_list_gives_in_any_process(tmp_path):
    utterances = made_up(2500)
    index = pickle.loads(sent := pickle.dumps(index_corpus(Corpus(utterances), tmp_path, "")))
    assert len(sent) < 5 * len(index) and plain([index[-1], *index[3:5]]) == plain([utterances[-1], *utterances[3:5]])
    for choose in (list, with_text, by_speaker, lambda each: split_held_out(each)[1]):
        assert plain(choose(index)) == plain(choose(utterances)) != []


def test_a_corpus_s_stamp_follows_its_index_and_not_a_run_or_a_log_in_its_folder(tmp_path):
    stamps = []
    for name in ("metadata.csv", "run/data/train.log", "slurm-7.out", "metadata.csv", "reader/a.wav"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x" * len(stamps))
        stamps.append(sources_stamp([tmp_path], tmp_path / "run"))
    assert len(set(stamps[:3])) == 1 and len(set(stamps)) == 3


def test_held_out_speakers_are_whole_and_the_rest_is_trained_on():
    training, held_out = split_held_out(utterances := made_up(2500))
    assert not {each.speaker for each in training} & {each.speaker for each in held_out}
    assert len(training) + len(held_out) == len(utterances) and 25 < len(with_text(held_out)) <= 37


def test_a_cache_holds_few_bytes_for_a_clip_and_few_shards_open(tmp_path, monkeypatch):
    monkeypatch.setattr("varstok_recipes.preparation.cache.SHARD_SIZES", (100,))
    index = index_corpus(Corpus(made_up(10_000)), tmp_path, "")
    cached_streams(Caches(tmp_path), "numbers", "", index, [numbers])
    tracemalloc.start()
    cached = cached_streams(Caches(tmp_path), "numbers", "", index, [pytest.fail])
    usable = having(index, cached)
    assert all(cached.records[each.id]["number"] == 50 * place for place, each in enumerate(usable[::50]))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100 * len(index) and len(shards._mapped) == shards.MOST_OPEN < 100


def test_a_shard_whose_tensor_is_held_is_not_mapped_again(tmp_path):
    cached = cached_streams(Caches(tmp_path), "numbers", "", made_up(8), [numbers])
    held = cached.records["é1"]["number"]
    shards.close_shards()
    assert cached.records["é1"]["number"].data_ptr() == held.data_ptr()


def test_a_shard_that_another_command_replaced_is_not_read_as_its_own(tmp_path):
    utterances = made_up(8)
    first = cached_streams(Caches(tmp_path), "numbers", "", utterances, [numbers])
    cached_streams(Caches(tmp_path), "numbers", "", [replace(each, text="Other.") for each in utterances], [numbers])
    with pytest.raises(OSError, match="another command has replaced"):
        first.records["é1"]
