import numpy as np
import pytest
import torch

from varstok.audio.reading import read_resampled
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, PITCH, SAMPLE_RATE, spectrum_of
from varstok.model_folder import load_codec
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.enhancer import HERTZ, EnhancerTraining, microphone_response, through_microphone
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.source_filter.surroundings import LEAD_SAMPLES, shoebox_room


@pytest.mark.parametrize("seed", range(12))
def test_a_room_starts_with_its_direct_sound_so_that_frames_line_up(seed):
    response = np.abs(shoebox_room(np.random.default_rng(seed)))
    direct = response[LEAD_SAMPLES - 1 : LEAD_SAMPLES + 3].max()
    assert direct > 4 * response[: LEAD_SAMPLES - 8].max() and direct > response.max() / 4
    assert np.isfinite(response).all() and len(response) > SAMPLE_RATE / 10


def test_rooms_are_seeded_and_run_from_dry_to_reverberant():
    rooms = [shoebox_room(np.random.default_rng(seed)) for seed in [*range(20), 0]]
    direct_shares = [np.square(each[:80]).sum() / np.square(each).sum() for each in rooms]
    assert np.array_equal(rooms[0], rooms[-1]) and min(direct_shares) < 0.2 and max(direct_shares) > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_a_microphone_changes_features_as_its_filter_changes_the_recording(clips, seed):
    sound, response = read_resampled(clips[1], SAMPLE_RATE), microphone_response(np.random.default_rng(seed))
    gains = np.exp(np.interp(np.fft.rfftfreq(len(sound), 1 / SAMPLE_RATE), HERTZ, response))
    filtered = torch.from_numpy(np.fft.irfft(np.fft.rfft(sound.numpy()) * gains, len(sound))).float()
    clean, true = analyse_at_speech_level(sound), analyse_at_speech_level(filtered)
    made = through_microphone(clean, response)
    before, after = (spectrum_of(each - true)[:, 6:56].mean(dim=0).abs().mean() for each in (clean, made))
    assert after < before / 2 and torch.equal(made[:, PITCH], clean[:, PITCH])


def test_the_embedding_loss_sees_an_error_in_one_kind_of_sound_but_not_one_that_averages_out(clips, tmp_path):
    codec, caches = load_codec(None), Caches(tmp_path)
    utterances = [Utterance(clip.stem, clip, "me") for clip in clips]
    features = corpus_features(caches, utterances)
    stage = EnhancerTraining(codec, utterances, features, caches, FeatureTrainingConfig())
    clean = features.records[clips[1].stem]["features"].float()[None]
    brightness = clean[0, :, 40:56].mean(dim=1) - clean[0, :, 4:20].mean(dim=1)

    def error(signs):
        changed = clean.clone()
        changed[0, :, ENVELOPE] += 0.3 * signs[:, None] * torch.cos(torch.arange(64) / 2)
        return stage.embedding_error(changed, clean)

    assert error(torch.zeros(len(brightness))) == 0
    assert error((brightness - brightness.median()).sign()) > 3 * error((-1) ** torch.arange(len(brightness)))
