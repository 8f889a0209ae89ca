import pytest
import torch
from torch import nn
from torch.nn import functional

from varstok import Tokenizer
from varstok.codecs.waveform import encoder, packing

LENGTHS = [1, 700, 1281, 1600, 1601, 48_959, 30_000, 47_041, 100_003]


@pytest.fixture
def as_on_a_device(monkeypatch):
    """The shapes that an accelerator is given, with small windows."""
    windows, rows = packing.in_packed_windows, packing.padded_rows
    monkeypatch.setattr(encoder, "in_packed_windows", lambda *arguments: windows(*arguments[:-1], (16, 64)))
    monkeypatch.setattr(packing, "padded_rows", lambda count, _: rows(count, torch.device("meta")))


@pytest.mark.parametrize("network", [{}, {"strides": (4, 5, 5, 6)}, {"strides": (2, 3)}, {"bidirectional": True}])
@pytest.mark.parametrize("device_shapes", [False, True])
def test_each_packed_clip_gets_the_frames_that_it_gets_alone(network, device_shapes, tiny_codec, speech, request):
    codec = tiny_codec(**network)
    if device_shapes:
        request.getfixturevalue("as_on_a_device")
    clips = [speech[9000 * each :][: max(1, length * codec.hop // 320)] for each, length in enumerate(LENGTHS, 1)]
    with torch.no_grad():
        torch.testing.assert_close(codec.encoder.embed_batch(clips), [codec.encoder(each[None])[0] for each in clips])


@pytest.mark.parametrize("bidirectional", [False, True])
def test_clips_of_new_lengths_meet_few_shapes(bidirectional, as_on_a_device, tiny_codec, speech, monkeypatch):
    codec, convolutions, recurrences = tiny_codec(bidirectional=bidirectional), set(), set()
    convolve, recur = functional.conv2d, nn.LSTM.forward
    monkeypatch.setattr(
        functional, "conv2d", lambda x, w, *a, **k: convolutions.add((x.shape, w.shape)) or convolve(x, w, *a, **k)
    )
    monkeypatch.setattr(nn.LSTM, "forward", lambda own, x, state: recurrences.add(x.shape) or recur(own, x, state))
    for count in range(1, 12):
        codec.embed_batch([speech[: 2000 + 997 * count * clip] for clip in range(count)])
    layers = sum(isinstance(each, nn.Conv1d) for each in codec.encoder.modules())
    assert layers < len(convolutions) <= 2 * layers
    assert {(rows, steps) for rows, steps, _ in recurrences} == {(rows, packing.CPU_LSTM_STEPS) for rows in (1, 4, 16)}


@pytest.mark.parametrize("length", [1, 3, 4, 12])
@pytest.mark.parametrize(("kernel", "stride"), [(7, 1), (10, 5), (4, 2)])
def test_the_gradient_through_reflection_is_right(length, kernel, stride):
    torch.manual_seed(0)
    signal = torch.randn(2, length, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(encoder.ReflectedConv(2, 2, kernel, stride).double(), signal)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_the_lstm_stays_in_float32_under_autocast(device, tiny_codec, speech):
    network, kinds = tiny_codec().encoder.to(device), []
    network.lstm.register_forward_hook(lambda _, inputs, outputs: kinds.append(outputs[0].dtype))
    with torch.autocast(device, torch.bfloat16):
        network(speech[None, :3200].to(device))
        network.embed_batch([speech[:3200].to(device)])
    assert kinds == [torch.float32] * 2


@pytest.mark.gpu
@pytest.mark.parametrize("bidirectional", [False, True])
def test_a_gpu_gives_a_batch_the_tokens_that_the_cpu_gives_each_clip(bidirectional, tiny_codec, speech):
    tokenizer = Tokenizer(tiny_codec(bidirectional=bidirectional))
    clips = [speech[:length] for length in [*LENGTHS, *range(200_000, 240_000, 5000)]]
    alone = [tokenizer.encode(clip, 24_000) for clip in clips]
    tokenizer.codec.cuda()
    with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
        together = tokenizer.encode_batch(clips, 24_000)
    ours, theirs = (
        torch.cat([each.ids.repeat_interleave(each.durations) for each in way]) for way in (together, alone)
    )
    assert (ours == theirs).float().mean() > 0.98
