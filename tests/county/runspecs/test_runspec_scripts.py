"""The scripts, with a stand-in for Ant that prints what MOVES 5.0.0's source does and, like it, always exits with 0."""

import os
import subprocess
import sys

import pytest

FIRST, SECOND = "c36023y2023_20240601_ozone", "c36109y2023_20240601_ozone"
STARTED, ENDED = "1/2/24, 9:07 AM INFO: ***Starting MOVES run***\n", "MOVESCommandLine after runApplication\n"
AWKWARD = "my $HOME's `runs` & 100% (é)"
ANT = """#!/bin/sh
[ "$1" = run ] && [ -s "${2#-Drunspec=}" ] || exit 9
basename "${2#*=}" .mrs >> calls
cat says
"""
needs_shell = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")


@pytest.fixture
def run_script(write_runspecs, counties, tmp_path):
    """Gives the exit code, the errors, and every RunSpec that MOVES has been given so far."""
    write_runspecs(counties, folder=AWKWARD, preset="ozone")
    moves = tmp_path / f"MOVES {AWKWARD}"
    moves.mkdir()
    for name, text in {"build.xml": "", "calls": "", "ant": ANT}.items():
        (moves / name).write_text(text)
    (moves / "ant").chmod(0o755)

    def run(says, folder=moves.name):
        (moves / "says").write_text(says)
        environment = {"PATH": f"{moves}{os.pathsep}{os.environ['PATH']}"}
        command = [f"./{AWKWARD}/run.sh", folder]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        return result.returncode, result.stderr, (moves / "calls").read_text().split()

    return run


@pytest.mark.slow
@needs_shell
class TestShellScript:
    def test_each_runspec_runs_once_however_often_the_script_does(self, run_script):
        assert run_script(STARTED + ENDED) == (0, "", [FIRST, SECOND])
        assert run_script(STARTED + ENDED) == (0, "", [FIRST, SECOND])

    def test_a_run_that_never_started_stops_the_script_and_is_tried_again(self, run_script):
        code, errors, calls = run_script("1/2/24, 9:07 AM ERROR: Unable to open domain database.\n" + ENDED)
        assert (code, f"{FIRST} did not start" in errors, calls) == (1, True, [FIRST])
        assert run_script(STARTED + ENDED) == (0, "", [FIRST, FIRST, SECOND])

    @pytest.mark.parametrize("says", [STARTED, f"{STARTED}9:08 AM ERROR: Unable to open user database\n{ENDED}"])
    def test_a_run_that_failed_is_not_repeated_into_its_database(self, run_script, says):
        for attempt in (says, STARTED + ENDED):
            code, errors, calls = run_script(attempt)
            assert (code, f"drop the database {FIRST}_out" in errors, calls) == (1, True, [FIRST])

    def test_messages_of_a_run_that_ended_are_reported_each_time(self, run_script):
        for attempt in (f"{STARTED}9:08 AM RUN_ERROR: Warning: AVFT Calculations Failed\n{ENDED}", STARTED + ENDED):
            code, errors, calls = run_script(attempt)
            assert (code, errors.count("ended with errors or warnings"), calls) == (2, 2, [FIRST, SECOND])

    def test_a_folder_without_moves_is_refused(self, run_script):
        assert run_script(STARTED + ENDED, ".") == (1, "Name the folder of MOVES5: sh run.sh MOVES_FOLDER\n", [])


def test_the_batch_file_has_windows_line_ends_and_stops_after_each_failure(write_runspecs, counties, tmp_path):
    write_runspecs(counties, preset="ozone")
    text = (tmp_path / "specs" / "run.bat").read_bytes().decode("ascii")
    assert text.count("\n") == text.count("\r\n")
    assert "".join(f"call :run {name}\r\nif errorlevel 1 goto stop\r\n" for name in (FIRST, SECOND)) in text
