"""What Windows does to renames and permissions, acted out."""

import errno
import os
import stat
import sys
from pathlib import Path

import pytest

from moves_etl import InputError, TemporaryError
from moves_etl.tables.files import folders
from moves_etl.tables.files.staging import staged_files


def refusal(code):
    error = PermissionError(errno.EACCES, "Access is denied")
    error.winerror = code
    return error


def write(target, monkeypatch, replacing, moving=()):
    """Each rename meets the next of its Windows errors, until there are none."""

    def failing(real, codes):
        def call(*paths):
            if code := next(codes, None):
                raise refusal(code)
            return real(*paths)

        return call

    monkeypatch.setattr(folders, "sleep", lambda seconds: None)
    monkeypatch.setattr(Path, "replace", failing(Path.replace, iter(replacing)))
    monkeypatch.setattr(Path, "rename", failing(Path.rename, iter(moving)))
    target.write_text("old")
    with staged_files() as staged:
        staged(target).write_text("new")


def test_a_rename_outlasts_a_virus_scanner(tmp_path, monkeypatch):
    write(tmp_path / "a.csv", monkeypatch, [32, 5, 32])
    assert (tmp_path / "a.csv").read_text() == "new"


@pytest.mark.parametrize(
    ("code", "moving", "kind"), [(5, [], InputError), (5, [32], TemporaryError), (32, [], TemporaryError)]
)
def test_only_a_file_that_is_open_is_worth_trying_later(tmp_path, monkeypatch, code, moving, kind):
    with pytest.raises(kind):
        write(tmp_path / "a.csv", monkeypatch, [code] * 9, moving)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


@pytest.mark.skipif(sys.platform == "win32", reason="reads POSIX modes")
def test_an_output_is_not_built_in_a_private_folder(tmp_path):
    usual = os.umask(0o022)
    try:
        with staged_files() as staged:
            assert {stat.S_IMODE(folder.stat().st_mode) for folder in staged(tmp_path / "a").parents[:2]} == {0o755}
    finally:
        os.umask(usual)
