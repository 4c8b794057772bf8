"""Runs a command of moves-etl many times in one process, and lets each run meet a fault at a later step.

    python faults.py FOLDER kill|full|limit STRIDE WORD...
    python faults.py FOLDER outputs OUTPUT...

Prints a line of JSON for each run: the copy of FOLDER that it left, and its exit code. An audit hook cannot be removed
and a limit on files would hit pytest's own, so this is a process by itself.
"""

import errno
import itertools
import json
import os
import resource
import shutil
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from moves_etl.cli.main import main

CHANGING_EVENTS = ("os.rename", "os.mkdir", "os.remove", "os.rmdir")


class StepCounter:
    """Counts the steps that change a file in a folder, and calls `on_step` just before each."""

    def __init__(self, stride):
        self.stride = stride
        self.folder = self.on_step = None
        self.count = 0
        sys.addaudithook(self.audit)

    @contextmanager
    def watch(self, folder, on_step):
        self.folder, self.on_step, self.count = folder, on_step, 0
        yield
        self.on_step = None

    def audit(self, event, arguments):
        is_change = event in CHANGING_EVENTS or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if not is_change or self.on_step is None:
            return
        path = Path(str(arguments[0]))
        if path.is_absolute() and not path.is_relative_to(self.folder):
            return
        # The steps around the two renames that publish are all tried, and the others at a stride.
        publishes = path.name.endswith((".pending", "latest.json")) or (
            event == "os.rename" and path.name[-1].isdigit()
        )
        self.count += self.stride if publishes else 1
        on_step, self.on_step = self.on_step, None  # its own steps do not count
        try:
            on_step(event, path)
        finally:
            self.on_step = on_step


@contextmanager
def limit_file_size(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def run_program(*words):
    sys.argv = ["moves-etl", *map(str, words)]
    try:
        with redirect_stdout(sys.stderr):
            main()
    except SystemExit as exit:
        return exit.code


def copy_folder(folder, number):
    return shutil.copytree(folder, folder.with_name(f"try{number}"))


def try_kills(folder, stride, words):
    """A kill leaves on disk exactly what is there at that moment, so one run gives a copy for every kill."""
    steps, copies = StepCounter(stride), []

    def copy_what_a_kill_would_leave(event, path):
        if steps.count >= stride * (len(copies) + 1):
            copies.append(copy_folder(folder, len(copies)))

    with steps.watch(folder, copy_what_a_kill_would_leave):
        assert run_program(*words, folder / "pipeline.toml") == 0
    return [(copy, None) for copy in copies]


def try_full_disks(folder, stride, words):
    """From one step on, no file or folder can be made."""
    steps = StepCounter(stride)

    def refuse_new_files(event, path):
        if steps.count >= stride * number and event in ("open", "os.mkdir"):
            raise OSError(errno.ENOSPC, "No space left on device", str(path))

    for number in itertools.count(1):
        copy = copy_folder(folder, number)
        with steps.watch(copy, refuse_new_files):
            exit_code = run_program(*words, copy / "pipeline.toml")
        if exit_code == 0:
            return
        yield copy, exit_code


def try_size_limits(folder, stride, words):
    """The system cuts each file short in mid-write."""
    for number in itertools.count(1):
        copy = copy_folder(folder, number)
        with limit_file_size(stride**number):
            exit_code = run_program(*words, copy / "pipeline.toml")
        if exit_code == 0:
            return
        yield copy, exit_code


def try_outputs(folder, outputs):
    for output in outputs:
        with limit_file_size(90):
            exit_code = run_program("convert", folder / "runs" / "*", "-o", folder / output)
        yield folder / output, exit_code


if __name__ == "__main__":
    folder, fault, *rest = sys.argv[1:]
    if fault == "outputs":
        results = try_outputs(Path(folder), rest)
    else:
        stride, *words = rest
        try_faults = {"kill": try_kills, "full": try_full_disks, "limit": try_size_limits}[fault]
        results = try_faults(Path(folder), int(stride), words)
    for path, exit_code in itertools.islice(results, 200):
        print(json.dumps([str(path), exit_code]), flush=True)
