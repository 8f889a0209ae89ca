import time
from functools import partial

import torch

from varstok_recipes.training.beside import take_back_cores, training_beside


def test_the_cores_come_back_as_soon_as_the_second_process_is_done(tmp_path):
    threads, deadline = torch.get_num_threads(), time.monotonic() + 300
    torch.set_num_threads(4)
    try:
        with training_beside(partial((tmp_path / "trained").touch), tmp_path / "train.log"):
            assert torch.get_num_threads() == 2
            while torch.get_num_threads() == 2 and time.monotonic() < deadline:
                take_back_cores()
                time.sleep(0.05)
            assert torch.get_num_threads() == 4 and (tmp_path / "trained").exists()
    finally:
        torch.set_num_threads(threads)
