"""`.ci/requirements.py`, which decides what the newest and the oldest environment hold."""

import runpy
from pathlib import Path

import pytest
from packaging.requirements import Requirement

SCRIPT = runpy.run_path(str(Path(__file__).parent.parent / ".ci" / "requirements.py"))


def versions_in(age):
    return {each.name: each.specifier for each in map(Requirement, SCRIPT["requirements"](age))}


def test_the_oldest_environment_holds_each_dependency_at_its_floor():
    oldest = versions_in("oldest")
    for declared in map(Requirement, SCRIPT["PROJECT"]["dependencies"]):
        (floor,) = (each.version for each in declared.specifier if each.operator == ">=")
        assert oldest[declared.name] == f"=={floor}"


def test_the_newest_environment_may_take_pyav_19_and_none_an_av_without_covers():
    assert [*versions_in("newest")["av"].filter(["17.0.1", "19.0.0"])] == ["19.0.0"]


def test_a_dependency_without_a_floor_is_refused():
    with pytest.raises(SystemExit, match="no floor"):
        SCRIPT["at_floor"]("av<20")
