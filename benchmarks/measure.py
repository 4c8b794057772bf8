"""Times whole processes, ours and a baseline in turn, and prints their ratio."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROGRAM = (sys.executable, "-m", "moves_etl")
BASELINE = (sys.executable, "-m", "benchmarks.baselines")
IDENTITY = ("--user-id", "demo", "--program-system-code", "NYDEC")
Command = Sequence[str | Path]
# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import os, subprocess, sys
peak_file, *command = sys.argv[1:]
_, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
open(peak_file, "w").write(str(usage.ru_maxrss))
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


def run_benchmarks(benchmarks: Mapping[str, Callable[[], None]]) -> None:
    """Run those that the command line names, or all."""
    names = sys.argv[1:] or list(benchmarks)
    for name in names:
        if name not in benchmarks:
            sys.exit(f"There is no benchmark {name!r}. Choose from: {', '.join(benchmarks)}.")
    for name in names:
        benchmarks[name]()


def measure_once(command: Command) -> Cost:
    """Wall time and peak resident memory. A command that fails stops the benchmark."""
    with tempfile.TemporaryDirectory() as folder:
        peak_file = Path(folder, "peak")
        launch = [sys.executable, "-IS", "-c", _LAUNCHER, peak_file, *command]
        start = time.perf_counter()
        process = subprocess.run(launch, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if process.returncode:
            sys.exit(f"{command} failed:\n{process.stdout[-2000:]}{process.stderr[-2000:]}")
        return Cost(seconds, int(peak_file.read_text()) / 1024)


def warm_cache(*places: Path) -> None:
    """Read the inputs into the system's cache, or whichever command came first would pay for the disk."""
    for place in places:
        paths = place.iterdir() if place.is_dir() else [place]
        for path in paths:
            with path.open("rb") as file:
                while file.read(1 << 20):
                    pass


def _summarize_costs(costs: Sequence[Cost]) -> Cost:
    """The median time, and the highest memory."""
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def measure_in_turns(*commands: Command, repeats: int = 3) -> list[Cost]:
    """The cost of each command. They take turns, so that a slow minute hits all alike."""
    for package in ("moves_etl", "plugins"):
        compileall.compile_dir(ROOT / package, quiet=1)
    rounds = [[measure_once(command) for command in commands] for _ in range(repeats)]
    return [_summarize_costs(costs) for costs in zip(*rounds, strict=True)]


def compare(job: str, command: Command, baseline: Command, repeats: int = 3) -> None:
    """Print a row of the manual's table."""
    cost, baseline_cost = measure_in_turns(command, baseline, repeats=repeats)
    speedup = baseline_cost.seconds / cost.seconds
    verdict = f"{speedup:.1f} times faster" if speedup >= 1 else f"{1 / speedup:.1f} times slower"
    print(f"| {job} | {cost} | {baseline_cost.seconds:.2f} s | {verdict} |", flush=True)
