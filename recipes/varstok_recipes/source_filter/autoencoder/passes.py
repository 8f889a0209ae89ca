"""The tokenizer's path from features to features, as training takes it."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.decoder import Decoded
from varstok.codecs.source_filter.networks.voice import relative
from varstok_recipes.source_filter.autoencoder.clips import UNKNOWN_STATE, ClipBatch, Clips

SAMPLES = 2


class RoundTrip(NamedTuple):
    decoded: Decoded
    phones: Tensor
    """(batch, time, phone states): what the decoded speech should be heard as."""
    recognizer_states: Tensor
    """(batch, time, width): the recognizer's last states on the real speech, which say more than its guesses."""
    recognizer_loss: Tensor
    commitment: Tensor
    token_rate: Tensor


def round_trip(codec: SourceFilterCodec, batch: ClipBatch, threshold: Tensor) -> RoundTrip:
    """Recognize the phones, measure the cepstral offsets near each clip, and run the codec's `forward`."""
    inputs = relative(batch.features, batch.average)
    recognizer_states = codec.recognizer.body(inputs[..., :-1])
    heard = codec.recognizer.head(recognizer_states).float().log_softmax(dim=-1)
    guessed, known = heard.detach().exp(), batch.states != UNKNOWN_STATE
    aligned = functional.one_hot(batch.states.clamp(min=0), heard.shape[-1]).float()
    phones = torch.where(batch.hinted[:, None, None], aligned, guessed)
    with torch.no_grad():
        context = relative(batch.context, batch.average)
        offsets = codec.phone_classes.offsets(context, codec.recognizer(context).softmax(dim=-1))
    decoded, quantized = codec(inputs, phones, codec.voice_encoder(batch.reference), offsets, threshold)
    recognizer_loss = -((heard * aligned).sum(dim=-1) * known).sum() / known.sum().clamp(min=1)
    rate = quantized.counts.sum() / batch.states.numel() * codec.frame_rate
    return RoundTrip(
        decoded, (phones + guessed) / 2, recognizer_states.detach(), recognizer_loss, quantized.commitment, rate
    )


def perceptual_losses(codec: SourceFilterCodec, trip: RoundTrip, average: Tensor) -> dict[str, Tensor]:
    """The perceptual losses, from the recognizer's outputs and states. It is frozen here, and learns on real speech."""
    body, head = codec.recognizer.body, codec.recognizer.head
    fixed = {name: weight.detach() for name, weight in body.named_parameters()}
    recognizer_states = functional_call(body, fixed, relative(trip.decoded.features, average)[..., :-1])
    heard = functional.linear(recognizer_states, head.weight.detach(), head.bias.detach()).float().log_softmax(dim=-1)
    return {
        "phones": functional.kl_div(heard, trip.phones, reduction="none").sum(dim=-1).mean(),
        "perceptual": functional.l1_loss(recognizer_states.float(), trip.recognizer_states.float()),
    }


def audio_samples(codec: SourceFilterCodec, clips: Clips) -> dict[str, tuple[Tensor, int]]:
    samples = {}
    for number, record in enumerate(clips.records[:SAMPLES]):
        embedded, voice = codec.embed_analysed(record["features"].float())
        frames, renderer = codec.quantizer(embedded[None]).frames, codec.renderer(voice)
        samples[f"round_trip/{number}"] = (torch.cat([renderer.push(frames[0]), renderer.finish()]), codec.sample_rate)
    return samples
