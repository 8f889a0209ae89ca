import pytest
import tiny
import torch

from varstok import Tokenizer, batches
from varstok.audio.reading import read_audio
from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.tts.tokens import corpus_tokens


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize(("devices", "expected"), [(0, []), (1, [2, 3]), (2, None)])
def test_each_clip_gets_its_own_tokens(clips, tmp_path, monkeypatch, bidirectional, devices, expected):
    torch.manual_seed(0)
    network = tiny.NETWORK | {"bidirectional": bidirectional}
    codec = build_codec(TokenizerConfig.parse(tiny.TOKENIZER | {"network": network}))
    sizes, embed_batch = [], WaveformCodec.embed_batch
    monkeypatch.setattr(Codec, "batches_on_device", devices > 0)
    monkeypatch.setattr(batches, "CPU_BATCH_CLIPS", 3)
    monkeypatch.setattr(
        WaveformCodec, "embed_batch", lambda own, batch: sizes.append(len(batch)) or embed_batch(own, batch)
    )
    files = [clips[0], tmp_path / "absent.wav", *clips[1:]]
    utterances = [Utterance(file.stem, file, "reader") for file in files]
    tokens = corpus_tokens(Caches(tmp_path), utterances, codec, [torch.device("cpu")] * max(1, devices))
    assert (sum(sizes), len(tokens.skipped)) == (5 * bool(devices), 1) and expected in (sizes, None)
    for clip in clips:
        assert tokens.records[clip.stem]["ids"].tolist() == Tokenizer(codec).encode(*read_audio(clip)).ids.tolist()
