from varstok_eval.config import EvaluationConfig
from varstok_eval.tasks.tts import TimedSpeaker


def test_narrow_weights_speak_on_the_cpu_while_the_scorers_have_a_gpu(tmp_path):
    speaker = TimedSpeaker(None, EvaluationConfig(device="cuda:0", precision="int8"), tmp_path)
    assert (speaker.settings["device"], speaker.settings["precision"]) == ("cpu", "int8")
