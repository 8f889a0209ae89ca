import os

import pytest
import torch

from varstok import VarstokError
from varstok_recipes.training import processes
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.placement import check_compiling, check_others_start, find_placement, is_first_process

SRUN = {"SLURM_STEP_ID": 0}


def torchrun(processes, on_node, rank=0):
    return {"TORCHELASTIC_RUN_ID": 1, "WORLD_SIZE": processes, "LOCAL_WORLD_SIZE": on_node, "LOCAL_RANK": rank}


@pytest.fixture
def place(monkeypatch):
    """On a node that seems to have eight GPUs."""
    monkeypatch.setattr("varstok_recipes.training.placement.pick_device", lambda _: torch.device("cuda"))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 8)
    monkeypatch.delenv("LOCAL_RANK", raising=False)

    def find(environment, settings):
        for name, value in environment.items():
            monkeypatch.setenv(name, str(value))
        return find_placement(TrainingConfig(**settings))

    return find


@pytest.mark.parametrize(
    ("environment", "settings", "processes", "own"),
    [
        ({}, {}, 8, range(8)),
        ({"LOCAL_RANK": 2}, {"devices": 4}, 4, [2]),
        (torchrun(16, 8, rank=5), {}, 16, [5]),
        ({"SLURM_NTASKS": 16, "SLURM_NTASKS_PER_NODE": 8, "SLURM_LOCALID": 3} | SRUN, {"nodes": 2}, 16, [3]),
        ({"SLURM_NTASKS": 1}, {"devices": 1}, 1, [0]),
    ],
)
def test_each_process_gets_its_own_gpus(place, environment, settings, processes, own):
    placement = place(environment, settings)
    assert (placement.processes, [device.index for device in placement.own_devices]) == (processes, list(own))


@pytest.mark.parametrize(
    ("environment", "settings", "cause"),
    [
        ({"SLURM_NTASKS": 1}, {}, "started 1 process on this node, but 8 GPUs are visible; use srun"),
        ({"SLURM_NTASKS": 8}, {}, "--ntasks-per-node"),
        ({"SLURM_NTASKS": 9, "SLURM_NTASKS_PER_NODE": 9} | SRUN, {}, "not --gpus-per-task"),
        (torchrun(2, 2), {"devices": 4}, "devices is 4; use --nproc-per-node=4"),
        (torchrun(8, 8), {"nodes": 2}, "each of 2 nodes"),
        ({}, {"devices": 9}, "8 GPUs are visible"),
    ],
)
def test_a_launch_that_does_not_match_is_refused(place, environment, settings, cause):
    with pytest.raises(VarstokError, match=cause):
        place(environment, settings)


def test_a_batch_script_that_forgot_srun_is_refused(place):
    with pytest.raises(VarstokError, match="wait for 7 others; start them with srun"):
        check_others_start(place({"SLURM_NTASKS": 8, "SLURM_NTASKS_PER_NODE": 8}, {}))
    check_others_start(place(SRUN, {}))


@pytest.mark.parametrize(
    ("accelerator", "cards", "warns"), [("auto", ["H100"], 1), ("cpu", ["H100"], 0), ("auto", [], 0)]
)
def test_a_card_that_torch_cannot_use_is_named(monkeypatch, recwarn, accelerator, cards, warns):
    monkeypatch.setattr("varstok_recipes.training.placement.pick_device", lambda _: torch.device("cpu"))
    monkeypatch.setattr("varstok_recipes.training.placement._nvidia_cards", lambda: cards)
    assert find_placement(TrainingConfig(accelerator=accelerator)).kind == "cpu"
    assert sum("(H100) that torch" in str(each.message) for each in recwarn) == warns


@pytest.mark.parametrize(("accelerator", "kind"), [("auto", "cpu"), ("mps", "mps")])
def test_mps_trains_only_when_it_is_asked_for(monkeypatch, accelerator, kind):
    monkeypatch.setattr("varstok_recipes.training.placement.pick_device", lambda _: torch.device("mps"))
    assert find_placement(TrainingConfig(accelerator=accelerator)).kind == kind


def test_another_node_s_first_process_is_not_the_first(monkeypatch):
    assert is_first_process()
    monkeypatch.setenv("NODE_RANK", "1")
    assert not is_first_process()


def test_a_compiler_that_does_not_work_is_named_in_one_line(monkeypatch):
    def fail(_):
        raise RuntimeError("fatal error: Python.h: No such file\n" + "a long traceback\n" * 100)

    monkeypatch.setattr(torch, "compile", lambda _: fail)
    with pytest.raises(VarstokError, match=r"^torch.compile does not work here \(fatal error: Python.h.*false$"):
        check_compiling(torch.device("cpu"))


def test_the_ranks_that_fabric_starts_are_told_how_many_share_the_node(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(processes.Fabric, "launch", lambda _: inherited.update(os.environ))
    inherited = {}
    processes.launch(find_placement(TrainingConfig(accelerator="cpu", devices=3)))
    assert inherited["LOCAL_WORLD_SIZE"] == "3"
