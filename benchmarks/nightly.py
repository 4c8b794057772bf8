"""A state's nightly export, and its cost as the databases multiply: python -m benchmarks.nightly [state] [nation]"""

import shutil
from pathlib import Path

from benchmarks import databases, synthetic
from benchmarks.measure import (
    PROGRAM,
    Command,
    Cost,
    measure_in_turns,
    measure_once,
    run_benchmarks,
    warm_cache,
    work_folder,
)

PIPELINE = """
version = 1
reports = ["report.html"]
[[read]]
source = {sources}
[[write]]
path = "onroad.zip"
user_id = "demo"
program_system_code = "TXCEQ"
[publish]
directory = "exports"
"""


def start_pipeline(name: str, sources: list[Path]) -> Command:
    """The command that runs a pipeline with no export yet."""
    folder = work_folder() / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "pipeline.toml").write_text(PIPELINE.format(sources=[path.as_posix() for path in sources]))
    return (*PROGRAM, "run", folder / "pipeline.toml")


def print_row(job: str, cost: Cost, reference: Cost) -> None:
    print(f"| {job} | {cost} | {cost.seconds / reference.seconds:.2f} |", flush=True)


def time_state() -> None:
    """A full export, and a night on which no source has changed."""
    counties = synthetic.list_counties(254, state="48")
    with databases.open_server() as server:
        folders = [databases.make_database(server, f"c{county}_out", [county], "nightly") for county in counties]
    command = start_pipeline("state", folders)
    warm_cache(*folders)
    measure_once(command)  # the first export, with which the timed ones are compared
    full, unchanged = measure_in_turns((*command, "--force"), command)
    print_row("254 databases, 104 million rows", full, full)
    print_row("No change", unchanged, full)
    with_two_jobs = measure_once((*command, "--force", "--jobs", "2"))
    print_row("All again, with `--jobs 2` (memory of the main process)", with_two_jobs, full)


def time_nation() -> None:
    counties = synthetic.list_counties(3200)
    with databases.open_server() as server:
        folders = [databases.make_database(server, f"s{county}_out", [county], "year") for county in counties]
    warm_cache(*folders)
    (tenth,) = measure_in_turns(start_pipeline("nation", folders[:320]), repeats=1)
    print_row("320 databases of 3,424 rows", tenth, tenth)
    print_row("3,200 of them", measure_once(start_pipeline("nation", folders)), tenth)


if __name__ == "__main__":
    run_benchmarks({"state": time_state, "nation": time_nation})
