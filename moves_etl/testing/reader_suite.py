"""The conformance tests of a reader."""

from __future__ import annotations

import shutil
from pathlib import Path

from moves_etl.errors import InputError
from moves_etl.host.context import Context
from moves_etl.host.registry import blame
from moves_etl.model.ledger import weigh_batch
from moves_etl.tables.source import Source
from moves_etl.testing.contents import list_rows, require_totals
from moves_etl.testing.harness import Fault, Harness
from moves_etl.testing.suite import CLEAN_SAMPLE, Suite
from moves_etl.testing.variations import JUNK, vary_file

_AWKWARD_FOLDER = "Doña's [1] 50% #&"
_COPY = "a copy of the source"


def try_reader(suite: Suite, source: Source) -> None:
    harness = suite.harness
    suite.require_repeatable(lambda reader: list_rows(harness.run_reader(reader, source)))
    with suite.testing("clean input", CLEAN_SAMPLE):
        data = harness.run_reader(harness.plugin, source)
        if all(rows.is_empty() for rows in data.tables.values()):
            raise InputError("it gave no rows.")
        if suite.data:
            expected = weigh_batch(suite.data, harness.find_shape(suite.data))
            actual = weigh_batch(data, harness.find_shape(data))
            require_totals(expected, actual, "Read every record once, with its unit.")
    if source.path:
        _try_awkward_folder(suite, source.path)
        _try_damaged_copies(suite, source.path)


def _copy_source(original: Path, folder: Path) -> Source:
    folder.mkdir(exist_ok=True)
    path = folder / original.name
    if original.is_dir():
        shutil.copytree(original, path)
    else:
        shutil.copyfile(original, path)
    return Source(str(path), original.name)


def _try_awkward_folder(suite: Suite, original: Path) -> None:
    def count_rows(folder_name: str) -> list[int]:
        copy = _copy_source(original, suite.make_folder() / folder_name)
        data = suite.harness.run_reader(suite.harness.plugin, copy)
        return [rows.height for rows in data.tables.values()]

    with suite.testing("clean input", _COPY, may_refuse=True):  # it may need the files beside the original
        plain_counts = count_rows("plain")
        with suite.testing("awkward text", f"a copy in the folder {_AWKWARD_FOLDER!r}"):
            if count_rows(_AWKWARD_FOLDER) != plain_counts:
                raise Fault("awkward text", "It gave other rows there. Take the path as it is, not as a pattern.")


def _try_damaged_copies(suite: Suite, original: Path) -> None:
    """Damage the source, or the largest file of a folder, in each way in turn."""
    harness = suite.harness
    source = _copy_source(original, suite.make_folder())
    file = _find_largest_file(Path(source.location))
    clean_fingerprint = None
    with suite.testing("fingerprint", _COPY, may_refuse=True):
        clean_fingerprint = _take_fingerprint(harness, source)
    file.chmod(0o600)
    for variation in vary_file(file.read_bytes()):
        file.write_bytes(variation.input)
        input_name = f"{variation.description} ({file.name})"
        with suite.testing(variation.property, input_name, may_refuse=True):
            with blame(harness.culprit):
                is_claimed = harness.plugin.claims(source)
            fingerprint = _take_fingerprint(harness, source)
            if is_claimed and variation.input is JUNK and original.is_file():
                raise Fault("claims", "It claims them. Judge by `source.head()`, or it will clash with other readers.")
            if variation.input == b"" and fingerprint is not None and fingerprint == clean_fingerprint:
                raise Fault("fingerprint", "Its fingerprint stays the same. Use moves_etl.fingerprint, or give None.")
        with suite.testing(variation.property, input_name, may_refuse=True):
            harness.run_reader(harness.plugin, source)


def _find_largest_file(path: Path) -> Path:
    files = [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]
    return max(files, key=lambda file: (file.stat().st_size, file))


def _take_fingerprint(harness: Harness, source: Source) -> list[str | None] | None:
    """That of each part of the source, or None if the reader cannot tell for one of them."""
    reader = harness.plugin
    context = Context(harness.new_session())
    with blame(harness.culprit):
        fingerprints = [reader.fingerprint(part, context) for part in reader.arrange([source], context)]
    return None if None in fingerprints else fingerprints
