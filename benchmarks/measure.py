"""Times whole processes, ours and a baseline in turn, and prints their ratio."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAM = (sys.executable, "-m", "moves_etl")
IDENTITY = ("--user-id", "demo", "--program-system-code", "NYDEC")
Command = Sequence[str | Path]
# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:]).pid, 0)
open(sys.argv[1], "w").write(str(usage.ru_maxrss))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def work_folder() -> Path:
    """Where synthetic inputs are kept between runs: BENCHMARK_FOLDER, or one in the temporary folder."""
    folder = Path(os.environ.get("BENCHMARK_FOLDER") or Path(tempfile.gettempdir(), "moves-etl-benchmarks"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def once(command: Command) -> Cost:
    """Wall time and peak resident memory. A command that fails stops the benchmark."""
    with tempfile.TemporaryDirectory() as folder:
        peak = Path(folder, "peak")
        start = time.perf_counter()
        done = subprocess.run([sys.executable, "-IS", "-c", _LAUNCHER, peak, *command], capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if done.returncode:
            sys.exit(f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return Cost(seconds, int(peak.read_text()) / 1024)


def warm(*places: Path) -> None:
    """Read the inputs into the system's cache, or whichever command came first would pay for the disk."""
    for place in places:
        for path in place.iterdir() if place.is_dir() else [place]:
            with path.open("rb") as file:
                while file.read(1 << 20):
                    pass


def middle(costs: Sequence[Cost]) -> Cost:
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def median(*commands: Command, repeats: int = 3) -> list[Cost]:
    """Each command's median time and highest memory, over rounds in which they take turns."""
    for package in ("moves_etl", "plugins"):
        compileall.compile_dir(ROOT / package, quiet=1)
    rounds = [[once(command) for command in commands] for _ in range(repeats)]
    return [middle(costs) for costs in zip(*rounds, strict=True)]


def compare(job: str, ours: Command, baseline: Command, repeats: int = 3) -> None:
    mine, theirs = median(ours, baseline, repeats=repeats)
    ratio = theirs.seconds / mine.seconds
    verdict = f"{ratio:.1f} times faster" if ratio >= 1 else f"{1 / ratio:.1f} times slower"
    print(f"| {job} | {mine} | {theirs.seconds:.2f} s | {verdict} |", flush=True)
