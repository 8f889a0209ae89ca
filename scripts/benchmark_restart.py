"""How soon a run on a large corpus takes its first step after a restart, and the memory that a rank holds for a clip.

    python scripts/benchmark_restart.py FOLDER [--clips 1000000] [--ranks 2]

It makes up a corpus in FOLDER, starts each stage of a tiny `paper` recipe on it, and then times `varstok resume`. The
memory is the difference from the same on a corpus of 20,000 clips. Only the first start is helped: it makes up each
clip's length and tokens, and copies no manifest, since preparing is not what is measured. FOLDER is reused, and a
million clips take 2 GB of it. Linux only.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
import soundfile
import torch

from varstok.cli import varstok
from varstok_recipes.preparation.cache import Cached, Record
from varstok_recipes.preparation.index import text_hash

FEW_CLIPS = 20_000
CLIPS_OF_A_SPEAKER = 100
WORDS = "he was not an ill disposed young man unless to be rather cold and selfish is so".split()  # noqa: SIM905
RECIPE = """
base: paper
subsets: null
tokenizer:
  network: {encoder_width: 4, decoder_width: 64, decoder_inner_width: 64, decoder_layers: 1}
  quantizer: {codebook_size: 64, dimensions: 16}
tokenizer_training:
  {steps: 1, batch_size: 2, chunk_seconds: 0.4, workers: 0, log_every: 1, accelerator: cpu,
   discriminators: {periods: [2], period_widths: [4], fft_sizes: [256], resolution_width: 4}}
tts:
  transformer: {layers: 1, heads: 2, width: 32, inner_width: 32}
tts_training: {steps: 1, batch_tokens: 2000, workers: 0, log_every: 1, accelerator: cpu, whisper: null}
"""


class MadeUp(Mapping[str, Record]):
    """For any id, the length, units and IDs of a clip of about six seconds."""

    def __init__(self) -> None:
        self._records = [
            {
                "seconds": torch.tensor(size / 37),
                "units": torch.full((size // 3, 3), 20),
                "ids": torch.arange(size) % 64,
            }
            for size in range(40, 400)
        ]

    def __getitem__(self, name: str) -> Record:
        return self._records[text_hash(name) % len(self._records)]

    def __contains__(self, name: object) -> bool:
        return True

    def __iter__(self) -> Iterator[str]:
        raise NotImplementedError

    def __len__(self) -> int:
        return 1


def make_corpus(folder: Path, clips: int) -> None:
    """A manifest in LibriTTS's names, and a file for each clip. A speaker's are links to one short sound."""
    random, lines = np.random.default_rng(0), []
    for speaker in range(clips // CLIPS_OF_A_SPEAKER):
        (folder / str(speaker)).mkdir(parents=True, exist_ok=True)
        names = [f"{speaker}/{speaker}_1_{number}_0.wav" for number in range(CLIPS_OF_A_SPEAKER)]
        soundfile.write(folder / names[0], 0.3 * np.sin(np.arange(4000) * random.uniform(0.08, 0.2)), 8000)
        for name in names:
            with suppress(FileExistsError):
                os.link(folder / names[0], folder / name)
            text = " ".join(random.choice(WORDS, 16)) + "."
            lines.append(json.dumps({"audio": name, "speaker": str(speaker), "text": text}) + "\n")
    (folder / "manifest.jsonl").write_text("".join(lines))


def first_start(folder: Path, stage: str) -> None:
    """In a process of its own."""
    command: Sequence[Any] = ["train", stage, folder / "tiny.yaml", "--corpus", folder / "corpus/manifest.jsonl"]
    with (
        patch("varstok_recipes.preparation.speech.clip_lengths", lambda *_: Cached(MadeUp())),
        patch("varstok_recipes.tts.stage.tokenize_corpus", lambda *_: Cached(MadeUp())),
        patch("varstok_recipes.run_data.manifest_line", lambda *_: ""),
    ):
        varstok.main([*map(str, command), "--out", str(folder / "run")], standalone_mode=False)


def restart(run: Path, stage: str, ranks: int) -> dict[str, float]:
    """The time until the log has a step, and the largest rank's processor time and memory by then."""
    changes = [f"--set={stage}_training.{each}" for each in ("steps=1000000", f"devices={ranks}")]
    log = run / "train.log"
    logged, started = log.stat().st_size, time.monotonic()
    command = [sys.executable, str(Path(sys.executable).with_name("varstok")), "resume", str(run), *changes]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while b"train/loss" not in log.read_bytes()[logged:]:
        if process.poll() is not None:
            raise SystemExit(f"the restart failed; see {log}")
        time.sleep(0.1)
    seconds, all_ranks = time.monotonic() - started, [process, *process.children()]
    found = {
        "seconds": seconds,
        "processor_seconds": max(sum(each.cpu_times()[:2]) for each in all_ranks),
        "own_bytes": max(_status(each.pid, "RssAnon") for each in all_ranks),
        "peak_bytes": max(_status(each.pid, "VmHWM") for each in all_ranks),
        "mappings": max(len(each.memory_maps(grouped=False)) for each in all_ranks),
    }
    process.send_signal(signal.SIGUSR1)
    process.wait()
    return found


def _status(process: int, name: str) -> int:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{process}/status").read_text().splitlines())
    return 1024 * int(fields[name].split()[0])


def measure(folder: Path, clips: int, ranks: int) -> dict[str, dict[str, float]]:
    if not (folder / "corpus/manifest.jsonl").exists():
        make_corpus(folder / "corpus", clips)
    (folder / "tiny.yaml").write_text(RECIPE)
    found = {}
    for stage in ("tokenizer", "tts"):
        subprocess.run([sys.executable, __file__, folder, "--start", stage], check=True, stdout=sys.stderr)
        found[stage] = restart(folder / "run", stage, ranks)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--clips", type=int, default=1_000_000)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--start", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.start:
        return first_start(arguments.folder, arguments.start)
    few, many = (measure(arguments.folder / str(size), size, arguments.ranks) for size in (FEW_CLIPS, arguments.clips))
    for stage, found in many.items():
        for name in ("own_bytes", "peak_bytes"):
            found[f"{name}_for_a_clip"] = (found[name] - few[stage][name]) / (arguments.clips - FEW_CLIPS)
    print(json.dumps({FEW_CLIPS: few, arguments.clips: many}, indent=2))


if __name__ == "__main__":
    main()
