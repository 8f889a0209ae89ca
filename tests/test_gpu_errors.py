import pytest
import torch

from varstok import Tokenizer


@pytest.fixture
def encode_with(cli, clips, tmp_path, monkeypatch):
    def run(error):
        def fail(*_, **__):
            raise error

        monkeypatch.setattr(Tokenizer, "load", fail)
        return cli("encode", clips[0], "--out", tmp_path / "a.vtok")

    return run


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB."), "smaller batch"),
        (RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"), "smaller batch"),
        (RuntimeError("CUDA error: unspecified launch failure\nCUDA kernel errors might be"), "launch failure); run"),
        (RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"), "run the same command again"),
    ],
)
def test_a_failure_of_the_gpu_ends_in_one_line(encode_with, error, advice):
    status, _, errors = encode_with(error)
    assert status == 1 and errors.count("\n") == 1 and advice in errors


def test_another_error_is_not_blamed_on_the_gpu(encode_with):
    with pytest.raises(RuntimeError, match="shapes"):
        encode_with(RuntimeError("shapes do not match"))
