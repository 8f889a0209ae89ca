import pytest


@pytest.mark.parametrize(
    "line", ["decode a --out b --model small --model=valle", "evaluate codebook --model a --out b --model a"]
)
def test_an_option_that_takes_one_value_is_refused_twice(cli, line):
    status, _, errors = cli(*line.split())
    assert (status, errors) == (2, "error: --model was given 2 times, and takes one value; give it once\n")


def test_an_option_that_takes_many_may_be_repeated(cli):
    assert "does not exist" in cli("plot", "absent.wav", "--out", "a.png", "--rate", 20, "--rate", 30)[2]
