"""Writes the scripts that run a folder's RunSpecs.

MOVES and Ant exit with 0 even where a run fails, so the scripts judge each run by its log. Each RunSpec is copied under
MOVES's folder and named by a relative path, because Ant and `call` expand `$`, `%` and `^` in a path.
"""

from collections.abc import Sequence
from pathlib import Path

from moves_etl_county.runspecs.runs import OUTPUT_SUFFIX, PlannedRun


def write_scripts(folder: Path, runs: Sequence[PlannedRun]) -> None:
    release = runs[0].release
    for name, line, newline in (
        ("run.sh", "run {}", "\n"),
        (
            "run.bat",
            "call :run {}\nif errorlevel 1 goto stop",
            "\r\n",
        ),  # cmd misses labels in a file with other line ends
    ):
        values = {
            "RUNS": "\n".join(line.format(run.name) for run in runs),
            "VERSION": release.major,
            "FOLDER": release.folder,
            "SUFFIX": OUTPUT_SUFFIX,
        }
        text = Path(__file__).with_name(f"{name}.txt").read_text(encoding="ascii")
        for key, value in values.items():
            text = text.replace(f"@{key}@", value)
        (folder / name).write_text(text, encoding="ascii", newline=newline)
    (folder / "run.sh").chmod(0o755)
