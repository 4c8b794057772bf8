"""Runs one plugin on data of the author's own. An InputError passes through, so that a test can expect it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from moves_etl.errors import InputError, PluginError
from moves_etl.host.plugins import Reader, Transform, Writer
from moves_etl.model.check import Check
from moves_etl.model.dataset import Dataset
from moves_etl.model.report import CheckResult, Report
from moves_etl.model.shapes import Shape
from moves_etl.tables.source import Source, is_url
from moves_etl.testing.builders import Row, inventory
from moves_etl.testing.harness import Fault, Harness, Settings, strip_debug_hint

Case = Row | Iterable[Row] | Dataset
Place = str | os.PathLike[str]
_EXPECTED_STATUSES = {"passes": ("passed", "not-applicable"), "fails": ("failed",)}


def run_check(
    check: Check, data: Case, *, profile: str | None = None, options: Settings = None, shapes: Iterable[Shape] = ()
) -> CheckResult:
    """The check's result, at its own level. `context.profile` is `profile`, or else the first that the check names."""
    with _as_contract_fault():
        (result,) = Harness(check, options, shapes).run_checks([check], make_dataset(data), profile)
    return result


def check_cases(
    check: Check,
    passes: Iterable[Case] = (),
    fails: Iterable[Case] = (),
    *,
    profile: str | None = None,
    options: Settings = None,
    shapes: Iterable[Shape] = (),
) -> None:
    """Assert that the check finds nothing in each of `passes`, and something in each of `fails`."""
    harness = Harness(check, options, shapes)
    if isinstance(passes, Mapping | Dataset) or isinstance(fails, Mapping | Dataset):
        raise TypeError("passes and fails are lists of cases. Put a single case in [].")
    groups = {"passes": list(passes), "fails": list(fails)}
    if not any(groups.values()):
        raise ValueError("There is no case to run. Give passes=[...] and fails=[...].")
    disagreements = []
    for group, cases in groups.items():
        for index, case in enumerate(cases):
            shown_rows = case.table(check.table).head(3).to_dicts() if isinstance(case, Dataset) else case
            label = f"{group}[{index}], {shown_rows},"
            try:
                (result,) = harness.run_checks([check], make_dataset(case), profile)
            except PluginError as error:
                raise Fault("contract", f"On {label} {error}") from error
            if result.status not in _EXPECTED_STATUSES[group]:
                disagreements.append(f"  {label} ended as {result.status}. {result.headline}".rstrip())
    if disagreements:
        heading = f"{harness.culprit} disagrees with these cases. Fix it, or them:"
        raise Fault("cases", "\n".join([heading, *disagreements]))


def run_transform(
    transform: Transform, data: Case, *, options: Settings = None, shapes: Iterable[Shape] = ()
) -> Dataset:
    """The result, with the ledger and notices in `meta["report"]`. Any change of mass must be declared."""
    with _as_contract_fault():
        harness = Harness(transform, options, shapes)
        return harness.run_transform(harness.plugin, make_dataset(data))


def run_writer(
    writer: Writer, data: Case, path: Place, *, options: Settings = None, shapes: Iterable[Shape] = ()
) -> Report:
    """Write to a path or a database URL. Raises BlockedError where the profile that the writer demands says no."""
    with _as_contract_fault():
        harness = Harness(writer, options, shapes)
        place = os.fspath(path)
        return harness.run_writer(harness.plugin, make_dataset(data), place if is_url(place) else Path(place))


def run_reader(reader: Reader, source: Place, *, options: Settings = None, shapes: Iterable[Shape] = ()) -> Dataset:
    """All that the reader gives for a file, a folder or a URL: neither transformed nor checked."""
    with _as_contract_fault():
        harness = Harness(reader, options, shapes)
        return harness.run_reader(harness.plugin, find_source(source))


def make_dataset(case: Case) -> Dataset:
    if isinstance(case, Dataset):
        return case
    return inventory(case) if isinstance(case, Mapping) else inventory(*case)


def find_source(place: Place) -> Source:
    source = Source(os.fspath(place))
    if source.path and not source.path.exists():
        raise InputError(f"{source.label}: no such file or folder. Check the path.")
    return source


@contextmanager
def _as_contract_fault() -> Iterator[None]:
    """A plugin's own exception fails the test, as an assertion does."""
    try:
        yield
    except PluginError as error:
        raise Fault("contract", strip_debug_hint(error)) from error
