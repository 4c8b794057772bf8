"""A state's nightly export, and its cost as the databases multiply: python -m benchmarks.nightly [state] [nation]"""

import shutil
import sys
from pathlib import Path

from benchmarks import synthetic
from benchmarks.measure import PROGRAM, Command, Cost, median, middle, once, warm, work_folder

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


def pipeline(name: str, sources: list[Path]) -> Command:
    """The command that runs a pipeline with no export yet."""
    folder = work_folder() / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "pipeline.toml").write_text(PIPELINE.format(sources=[path.as_posix() for path in sources]))
    return (*PROGRAM, "run", folder / "pipeline.toml")


def show(job: str, cost: Cost, whole: Cost) -> None:
    print(f"| {job} | {cost} | {cost.seconds / whole.seconds:.2f} |", flush=True)


def state() -> None:
    with synthetic.server() as server:
        folders = [synthetic.database(server, f"c{id}_out", [id], "nightly") for id in synthetic.counties(254, "48")]
        run = pipeline("state", folders)
        warm(*folders)
        median(run, repeats=1)
        rounds = []
        for folder in folders[:3]:
            everything, nothing = once((*run, "--force")), once(run)
            change = "UPDATE movesoutput SET emissionQuant = emissionQuant * 1.0001 WHERE pollutantID = 3"
            server.sql(folder.name, change, "FLUSH TABLES", "DO SLEEP(2)")
            rounds.append((everything, nothing, once(run)))
        whole, unchanged, changed = map(middle, zip(*rounds, strict=True))
        show("254 databases, 104 million rows", whole, whole)
        show("No change", unchanged, whole)
        show("One county changed", changed, whole)
        show("All again, with `--jobs 2` (memory of the main process)", once((*run, "--force", "--jobs", "2")), whole)


def nation() -> None:
    with synthetic.server() as server:
        folders = [synthetic.database(server, f"s{id}_out", [id], "year") for id in synthetic.counties(3200)]
    warm(*folders)
    (tenth,) = median(pipeline("nation", folders[:320]), repeats=1)
    show("320 databases of 3,424 rows", tenth, tenth)
    show("3,200 of them", once(pipeline("nation", folders)), tenth)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("state", "nation"):
        globals()[name]()
