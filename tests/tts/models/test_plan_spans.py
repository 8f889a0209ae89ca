import pytest
import torch

from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import load_tts
from varstok_tts.text.front_end import is_pause


@pytest.mark.parametrize("leading_pauses", [0, 2])
@torch.no_grad()
def test_the_spans_of_the_sounds_fill_the_plan_between_its_stops(leading_pauses):
    parts = load_tts(None, torch.device("cpu"))
    units = parts.front_end.encode("well, it is so.")
    units = torch.cat([units[-1:].expand(leading_pauses, 3), units])
    assert is_pause(units[-1])
    plan, spans = parts.model.plan(Request(units, Prompt(torch.zeros(1), units[:0], 0.0)), None)
    starts, ends = spans[leading_pauses:].T
    assert len(spans) == len(units) and starts[0] > 0 and ends[-1] == plan.max_frames
    assert torch.equal(starts[1:], ends[:-1]) and (starts < ends).all()
    assert spans[:leading_pauses].tolist() == [[0, starts[0]]] * leading_pauses
