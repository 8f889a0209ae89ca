import gguf
import pytest
import torch
from huggingface_hub import ModelCard

from varstok import VarstokError
from varstok_tts import Synthesizer
from varstok_tts.generation.loop import generate
from varstok_tts.models.export import export_llama
from varstok_tts.models.folder import BuiltInVoice, save_tts

TEXT = "It rained. We stayed in."


@pytest.fixture(scope="module")
def valle():
    return Synthesizer.load("valle")


def test_prefixes_continued_by_an_engine_give_the_speech_of_speak(valle):
    script, model = valle._script(TEXT, "alto", temperature=0), valle._model
    requests = [valle._request(script, index) for index in range(2)]
    made = [
        [token for (token,) in generate(model, [each], script.sampling, [[0]], valle._generator)] for each in requests
    ]
    whole = [
        [*prefix, *row, model.eos, model.eos] for prefix, row in zip(valle.input_ids(TEXT, "alto"), made, strict=True)
    ]
    speech = valle.waveform(made, "alto")
    assert torch.equal(valle.waveform(list(map(torch.tensor, whole)), "alto"), speech)
    assert len(speech) == len(valle.speak(TEXT, "alto", temperature=0))
    assert torch.equal(valle.waveform(made[0], "alto"), valle.speak("It rained.", "alto", temperature=0))
    with pytest.raises(VarstokError, match="another voice"):
        valle.waveform(whole, "bass")


@pytest.mark.parametrize("ids", [[], [[]], [-1], [1.5], [3, 16_390], [16_384], 7, "12", None, [[[1]]], [1, [2]]])
def test_what_is_not_speech_is_refused(valle, ids):
    with pytest.raises(VarstokError):
        valle.waveform(ids)


def test_a_model_with_a_duration_predictor_has_no_input_ids(tts):
    with pytest.raises(VarstokError, match="cannot be exported"):
        tts.input_ids(TEXT)


def test_a_gguf_holds_the_model_and_follows_a_later_export(paper_parts, tmp_path):
    export_llama(paper_parts, tmp_path, gguf=True)
    with torch.no_grad():
        paper_parts.model.embedding.weight.neg_()
    export_llama(paper_parts, tmp_path)
    reader = gguf.GGUFReader(tmp_path / "model.gguf")
    (stored,) = (each for each in reader.tensors if each.name == "token_embd.weight")
    embeddings = torch.from_numpy(gguf.dequantize(stored.data, stored.tensor_type))
    torch.testing.assert_close(embeddings, paper_parts.model.embedding.weight, atol=0.03, rtol=0)
    assert reader.fields["tokenizer.ggml.eos_token_id"].contents() == paper_parts.model.eos


def test_a_saved_model_has_a_card_that_names_nobody_and_an_edited_one_stays(paper_parts, tmp_path):
    paper_parts.voices["zelda"] = BuiltInVoice(ids=[1], vector=[], text="My password is swordfish.")
    for language in ("en-us", "nb"):
        paper_parts.model.config = paper_parts.model.config.replace(language=language)
        save_tts(paper_parts, tmp_path, half=False)
    card = ModelCard.load(path := tmp_path / "README.md")
    assert (card.data.language, card.data.pipeline_tag) == ("nb", "text-to-speech")
    assert not any(secret in card.content for secret in ("zelda", "swordfish", tmp_path.name))
    path.write_text("Mine.")
    save_tts(paper_parts, tmp_path, half=False)
    assert path.read_text() == "Mine."
