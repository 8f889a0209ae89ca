import dataclasses
import pickle
import re
import shutil

import numpy as np
import pytest
import torch

from varstok import Tokenizer, Tokens, VariableRateQuantizer, VarstokError, cluster
from varstok.clustering import pool
from varstok.model_folder import SHIPPED_TOKENIZER


@pytest.fixture(scope="module")
def shipped():
    return Tokenizer.load()


@pytest.fixture(scope="module")
def tokens(tiny_tokenizer, speech):
    return tiny_tokenizer.encode(speech, 24_000)


def test_tokens_are_the_codes_of_the_clusters_means(tiny_tokenizer, speech, tokens, monkeypatch):
    frames = tiny_tokenizer.codec.embed(speech)[0]
    durations = cluster(frames)
    codes = tiny_tokenizer.codec.quantizer.encode(pool(frames, durations))
    assert set(durations.tolist()) == {1, 2, 3, 4}
    assert tokens.ids.tolist() == ((durations - 1) * 64 + codes).tolist()
    monkeypatch.setattr("varstok.tokenizer.BLOCK_TOKENS", 50)
    assert tiny_tokenizer.encode(speech, 24_000) == tokens


@pytest.mark.parametrize("samples", [1, 2, 5, 319, 320, 321, 3200, 4800])
def test_short_clips_round_trip_to_their_length(tiny_tokenizer, speech, samples):
    for clip in (speech[20_000 : 20_000 + samples], torch.zeros(samples)):
        output = tiny_tokenizer.decode(tiny_tokenizer.encode(clip, 24_000))
        assert output.shape == (samples,)
        assert output.isfinite().all()


def test_other_rates_come_back_at_the_tokenizers(tiny_tokenizer, speech):
    assert len(tiny_tokenizer.decode(tiny_tokenizer.encode(speech[:16_000].numpy(), 16_000))) == 24_000
    assert len(tiny_tokenizer.decode(tiny_tokenizer.encode(speech[:1], 96_000))) == 1


def test_a_clip_of_several_windows_round_trips_to_its_length(tiny_tokenizer, speech):
    long = speech.repeat(5)[:-77]
    assert tiny_tokenizer.decode(tiny_tokenizer.encode(long, 24_000)).shape == long.shape


def test_a_batch_of_mixed_lengths_gives_the_tokens_of_each_clip_alone(tiny_tokenizer, speech):
    # The codes are frames of the first two seconds, where the mean of two frames would be a tie between two codes.
    clips = [speech[100_000:130_000], speech[:7], speech[50_000:61_111]]
    alone = [tiny_tokenizer.encode(clip, 24_000, threshold=0.6) for clip in clips]
    assert tiny_tokenizer.encode_batch(clips, 24_000, threshold=0.6) == alone


@pytest.mark.parametrize("rate", [26, 31, 40, 60, 75])
def test_a_chosen_rate_is_met_and_its_threshold_gives_it_again(tiny_tokenizer, speech, rate):
    tokens = tiny_tokenizer.encode(speech, 24_000, rate=rate)
    assert tokens.rate == pytest.approx(rate, rel=0.01)
    assert tiny_tokenizer.encode(speech, 24_000, threshold=tokens.threshold) == tokens


@pytest.mark.parametrize("rate", [5, 100])
def test_a_rate_out_of_reach_names_a_range_that_works(tiny_tokenizer, speech, rate):
    with pytest.raises(VarstokError, match="out of reach") as refusal:
        tiny_tokenizer.encode(speech, 24_000, rate=rate)
    for bound in map(float, re.search(r"from ([\d.]+) to ([\d.]+) Hz", str(refusal.value)).groups()):
        assert tiny_tokenizer.encode(speech, 24_000, rate=bound).rate == pytest.approx(bound, rel=0.01)


def test_another_span_is_carried_by_the_tokens(tiny_tokenizer, speech):
    tokens = tiny_tokenizer.encode(speech, 24_000, threshold=0, max_span=8)
    assert tokens.max_span == tokens.durations.max() == 8
    assert len(tiny_tokenizer.decode(tokens)) == len(speech)


@pytest.mark.parametrize(
    "options", [{"threshold": 0.7, "rate": 30}, {"threshold": 1.5}, {"rate": 0}, {"rate": torch.nan}, {"max_span": 0}]
)
def test_senseless_options_are_refused(tiny_tokenizer, speech, options):
    with pytest.raises(VarstokError, match=next(iter(options))):
        tiny_tokenizer.encode(speech, 24_000, **options)


@pytest.mark.parametrize("name", ["a.vtok", "a.json"])
def test_a_fixed_tokenizer_s_bitrate_leaves_durations_out_in_its_files_too(tiny_codec, speech, name, tmp_path):
    tokenizer = Tokenizer(tiny_codec(clustering={"variant": "fixed", "max_span": 2}))
    tokens = tokenizer.encode(speech[:24_000], 24_000)
    assert tokens.durations.tolist() == [2] * 37 + [1]
    tokens.save(tmp_path / name)
    assert tokens.bitrate == Tokens.load(tmp_path / name).bitrate == 38 * 6
    assert dataclasses.replace(tokens, threshold=0.7).bitrate == 38 * 7
    for options in ({"threshold": 0.5}, {"rate": 38}):
        with pytest.raises(VarstokError, match="fixed rate"):
            tokenizer.encode(speech, 24_000, **options)


def test_clustered_tokens_count_their_durations_at_any_threshold(tiny_tokenizer, speech):
    tokens = tiny_tokenizer.encode(speech, 24_000, threshold=0)
    assert tokens.bitrate == 8 * tokens.rate


def test_bare_ids_decode_like_their_tokens(tiny_tokenizer, tokens):
    assert torch.equal(tiny_tokenizer.decode(tokens.ids.tolist()), tiny_tokenizer.decode(tokens))


@pytest.mark.parametrize("ids", [[256], [-1], [], [0.5], [[1, 2]], "text"])
def test_bad_ids_are_refused(tiny_tokenizer, ids):
    with pytest.raises(VarstokError, match="ID"):
        tiny_tokenizer.decode(ids)


def test_foreign_or_altered_tokens_are_refused(tiny_codec, tiny_tokenizer, tokens):
    with pytest.raises(VarstokError, match="another model"):
        Tokenizer(tiny_codec(seed=1)).decode(tokens)
    with pytest.raises(VarstokError, match="out of range"):
        tiny_tokenizer.decode(dataclasses.replace(tokens, ids=tokens.ids + 256))
    with pytest.raises(VarstokError, match="voice"):
        tiny_tokenizer.decode(tokens, voice=torch.ones(3))


@pytest.mark.parametrize("form", [lambda batch: batch, lambda batch: batch[:, None], np.asarray, list])
def test_a_padded_batch_gives_the_tokens_of_each_clip_alone(tiny_tokenizer, speech, form):
    lengths, batch = torch.tensor([16_000, 5, 9_001]), speech[:48_000].view(3, -1)
    alone = [tiny_tokenizer.encode(clip[:end], 16_000) for clip, end in zip(batch, lengths, strict=True)]
    assert tiny_tokenizer.encode_batch(form(batch), 16_000, lengths=lengths) == alone


@pytest.mark.parametrize(
    ("shape", "lengths"),
    [((2, 9), [9]), ((2, 9), [1.0, 0.5]), ((2, 9), [9, 0]), ((2, 9), [9, 10]), ((2, 9), 9), ((9,), None)],
)
def test_lengths_that_do_not_fit_the_batch_are_refused(tiny_tokenizer, shape, lengths):
    with pytest.raises(VarstokError, match=r"lengths|one clip"):
        tiny_tokenizer.encode_batch(torch.ones(shape), 24_000, lengths=lengths)


def test_encode_refuses_a_batch_but_not_stereo(tiny_tokenizer, speech):
    one, other = speech[10_000:22_000].view(2, -1)
    padded = torch.stack([one, other * (torch.arange(6000) < 4000)])
    for batch in (padded, padded.numpy(), torch.stack([one, other])[:, None], torch.stack([one, other, one])):
        with pytest.raises(VarstokError, match="encode_batch"):
            tiny_tokenizer.encode(batch, 24_000)
    stereo = [torch.stack([one, other]), torch.stack([one, 0 * one]), padded[[1, 1]], one[:, None].expand(-1, 6)]
    assert {tiny_tokenizer.encode(clip, 24_000).samples for clip in [*stereo, one[None, None]]} == {6000}


def test_a_padded_tensor_needs_its_lengths(tiny_tokenizer, speech):
    rows = speech[10_000:22_000].view(2, -1)
    for ends in ([[6000], [4000]], [[5000], [4000]]):
        padded = rows * (torch.arange(6000) < torch.tensor(ends))
        for batch in (padded, padded.numpy()[:, None]):
            with pytest.raises(VarstokError, match="lengths"):
                tiny_tokenizer.encode_batch(batch, 24_000)
    assert tiny_tokenizer.encode_batch(rows, 24_000) == tiny_tokenizer.encode_batch(list(rows), 24_000)
    assert [each.samples for each in tiny_tokenizer.encode_batch(list(padded), 24_000)] == [6000, 6000]


@pytest.mark.parametrize("options", [{"threshold": 0.99}, {"rate": 30}])
def test_the_optimal_variant_is_the_layers_alone_and_in_a_batch(shipped, speech, options):
    clips = [speech[:48_000], speech[60_000:90_000]]
    alone = [shipped.encode(clip, 24_000, variant="optimal", **options) for clip in clips]
    assert shipped.encode_batch(clips, 24_000, variant="optimal", **options) == alone
    assert alone[0].rate == pytest.approx(options.get("rate", alone[0].rate), rel=0.03)
    layer = VariableRateQuantizer(8, variant="optimal", threshold=alone[0].threshold, unit_length=True).eval()
    layer.codebook.copy_(shipped.codebook)
    with torch.no_grad():
        ids = layer(shipped.codec.embed(clips[0])[0][None]).ids
    assert torch.equal(ids[ids >= 0], alone[0].ids)


def test_a_callers_own_durations_are_kept(tiny_tokenizer, speech, tokens):
    assert tiny_tokenizer.encode(speech, 24_000, durations=tokens.durations.numpy()) == tokens
    own = tiny_tokenizer.encode(speech[:6100], 24_000, durations=[9, 11], max_span=12)
    assert own.durations.tolist() == [9, 11] and len(tiny_tokenizer.decode(own)) == 6100
    with pytest.raises(VarstokError, match="no threshold"):
        tiny_tokenizer.encode(speech, 24_000, durations=tokens.durations, rate=30)


@pytest.mark.parametrize("durations", [[1, 5], [3, 2], [4, 4], [3, 0, 3], [4, 4, -2], [3.0, 3.0], [], [[3, 3]], "33"])
def test_unsound_durations_are_refused_by_encode_and_by_the_layer(tiny_tokenizer, speech, durations):
    with pytest.raises(VarstokError, match="duration"):
        tiny_tokenizer.encode(speech[:1920], 24_000, durations=durations)
    with pytest.raises(VarstokError, match="duration"):
        VariableRateQuantizer(2, 8)(torch.ones(1, 6, 2), durations=[durations])


def test_a_stream_of_ids_gives_the_shipped_tokenizers_samples_before_it_ends(shipped, speech):
    tokens, given = shipped.encode(speech[:96_000], 24_000), []
    pieces = shipped.decode_stream((given.append(each) or each for each in tokens.ids.tolist()), tokens.voice)
    first = next(pieces)
    assert len(given) < len(tokens) / 3
    torch.testing.assert_close(torch.cat([first, *pieces]), shipped.decode(tokens), atol=1e-3, rtol=0)
    with pytest.raises(VarstokError, match="speaker embedding"):
        shipped.decode_stream([1, 2])


def test_a_stream_of_ids_differs_from_the_papers_decoder_only_by_what_hears_the_whole_clip(tiny_codec, tokens):
    codec = tiny_codec()
    tokenizer = Tokenizer(codec)
    whole, pieces = tokenizer.decode(tokens), list(tokenizer.decode_stream(tokens.ids[:, None, None]))
    assert len(pieces) > 4 and (torch.cat(pieces) - whole).square().sum() < 0.1 * whole.square().sum()
    codec.decoder.backbone.context = torch.nn.Identity()  # attention and group norms
    torch.testing.assert_close(torch.cat(list(tokenizer.decode_stream(tokens.ids))), tokenizer.decode(tokens))


def test_a_stream_may_bring_rows_or_nothing(tiny_tokenizer, tokens):
    for ids in (tokens.ids[:20].numpy(), [tokens.ids[:0], tokens.ids[:7], tokens.ids[7:20].tolist()]):
        assert torch.equal(torch.cat(list(tiny_tokenizer.decode_stream(ids))), tiny_tokenizer.decode(tokens.ids[:20]))
    assert not list(tiny_tokenizer.decode_stream([]))


@pytest.mark.parametrize("ids", [[1, 256], [-1], [0.5], [[[1], [2]]], "text", 5])
def test_a_bad_stream_is_refused(tiny_tokenizer, ids):
    with pytest.raises(VarstokError, match="ID"):
        list(tiny_tokenizer.decode_stream(ids))


def test_features_are_the_code_vector_of_each_frame(tiny_codec, tiny_tokenizer, speech, tokens):
    features, codebook = tiny_tokenizer.features(tokens), tiny_tokenizer.codebook
    assert (features.shape, codebook.shape) == ((750, 16), (64, 16))
    assert torch.equal(features[tokens.durations.cumsum(0) - 1], codebook[tokens.codes])
    codec = tiny_tokenizer.codec
    torch.testing.assert_close(features, codec.quantizer(codec.embed(speech)[0][None]).frames[0])
    codebook.zero_()
    assert torch.equal(tiny_tokenizer.features(tokens.ids.tolist()), features)
    with pytest.raises(VarstokError, match="another model"):
        Tokenizer(tiny_codec(seed=1)).features(tokens)


def test_a_batch_decodes_as_its_clips_do(shipped, speech):
    tokenizer = shipped
    one, other = tokenizer.encode_batch([speech[:24_000], speech[30_000:42_345]], 24_000)
    for waveform, tokens in zip(tokenizer.decode_batch([one, other]), [one, other], strict=True):
        assert torch.equal(waveform, tokenizer.decode(tokens))
    (swapped,) = tokenizer.decode_batch([one.ids.tolist()], [other.voice.tolist()])
    assert torch.equal(swapped, tokenizer.decode(one, other.voice))
    with pytest.raises(VarstokError, match="2 clips and 1 voices"):
        tokenizer.decode_batch([one, other], [one.voice])


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("shipped", [False, True])
def test_a_tokenizer_is_saved_exactly_and_pickled_as_it_is(tiny_folder, speech, shipped, fast, tmp_path):
    model = None if shipped else tiny_folder
    tokenizer = Tokenizer.load(model, fast=fast)
    tokenizer.save(tmp_path / "saved")
    saved, exact = Tokenizer.load(tmp_path / "saved").codec, Tokenizer.load(model).codec
    assert saved.config == exact.config
    torch.testing.assert_close(saved.state_dict(), exact.state_dict(), rtol=0, atol=0)
    tokens = tokenizer.encode(speech[:24_000], 24_000)
    waveform = tokenizer.decode(tokens)
    copy = pickle.loads(pickle.dumps(tokenizer))
    assert copy.encode(speech[:24_000], 24_000) == tokens and torch.equal(copy.decode(tokens), waveform)


def test_saving_spares_a_tts_model_and_never_writes_rounded_weights(tiny_codec, tiny_tokenizer, tmp_path):
    (tmp_path / "config.json").write_text('{"version": 1, "kind": "tts"}')
    with pytest.raises(VarstokError, match="TTS model"):
        tiny_tokenizer.save(tmp_path)
    (tmp_path / "config.json").write_text('{"model_type": "llama"}')
    with pytest.raises(VarstokError, match="force"):
        tiny_tokenizer.save(tmp_path)
    tiny_tokenizer.save(tmp_path, force=True)
    shutil.copytree(SHIPPED_TOKENIZER, tmp_path / "copy", copy_function=shutil.copyfile)
    tiny_tokenizer.save(tmp_path / "copy")
    codec = tiny_codec()
    codec.accelerate()
    with pytest.raises(VarstokError, match="runs in"):
        Tokenizer(codec).save(tmp_path / "other")
