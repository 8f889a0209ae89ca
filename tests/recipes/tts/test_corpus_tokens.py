import pytest
import tiny
import torch

from varstok import Tokenizer
from varstok.audio.reading import read_audio
from varstok.codecs.build import build_codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.config import TokenizerConfig
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Caches
from varstok_recipes.tts.common import corpus_tokens


@pytest.mark.parametrize("bidirectional", [False, True])
def test_batches_on_several_devices_give_each_clip_its_own_tokens(clips, tmp_path, monkeypatch, bidirectional):
    torch.manual_seed(0)
    network = tiny.NETWORK | {"bidirectional": bidirectional}
    codec = build_codec(TokenizerConfig.parse(tiny.TOKENIZER | {"network": network}))
    calls, embed_batch = [], WaveformCodec.embed_batch
    monkeypatch.setattr(corpus_tokens, "BATCH_CLIPS", 3)
    monkeypatch.setattr(
        WaveformCodec, "embed_batch", lambda own, batch: calls.append((id(own), len(batch))) or embed_batch(own, batch)
    )
    files = [clips[0], tmp_path / "absent.wav", *clips[1:]]
    utterances = [Utterance(file.stem, file, "reader") for file in files]
    tokens = corpus_tokens.corpus_tokens(Caches(tmp_path), utterances, codec, [torch.device("cpu")] * 2)
    _, sizes = zip(*calls, strict=True)
    assert (sum(sizes), len(tokens.skipped)) == (5, 1)
    for clip in clips:
        assert tokens.records[clip.stem]["ids"].tolist() == Tokenizer(codec).encode(*read_audio(clip)).ids.tolist()
