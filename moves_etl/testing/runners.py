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
from moves_etl.testing.harness import Fault, Harness, Settings

Case = Row | Iterable[Row] | Dataset
Place = str | os.PathLike[str]


def run_check(
    check: Check, data: Case, *, profile: str | None = None, options: Settings = None, shapes: Iterable[Shape] = ()
) -> CheckResult:
    """The check's result, at its own level. `context.profile` is `profile`, or else the first that the check names."""
    with _contract():
        return Harness(check, options, shapes).check(dataset_of(data), profile)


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
    harness, wrong = Harness(check, options, shapes), []
    if isinstance(passes, Mapping | Dataset) or isinstance(fails, Mapping | Dataset):
        raise TypeError("passes and fails are lists of cases. Put a single case in [].")
    cases = [("passes", *case) for case in enumerate(passes)] + [("fails", *case) for case in enumerate(fails)]
    if not cases:
        raise ValueError("There is no case to run. Give passes=[...] and fails=[...].")
    for group, number, case in cases:
        data = dataset_of(case)
        shown = f"{group}[{number}], {data.table(check.table).head(3).to_dicts() if case is data else case},"
        try:
            result = harness.check(data, profile)
        except PluginError as error:
            raise Fault("contract", f"On {shown} {error}") from error
        if result.status not in (("failed",) if group == "fails" else ("passed", "not-applicable")):
            wrong.append(f"\n  {shown} ended as {result.status}. {result.headline}".rstrip())
    if wrong:
        raise Fault("cases", f"{harness.culprit} disagrees with these cases. Fix it, or them:{''.join(wrong)}")


def run_transform(
    transform: Transform, data: Case, *, options: Settings = None, shapes: Iterable[Shape] = ()
) -> Dataset:
    """The result, with the ledger and notices in `meta["report"]`. Any change of mass must be declared."""
    with _contract():
        harness = Harness(transform, options, shapes)
        return harness.transform(harness.plugin, dataset_of(data))


def run_writer(
    writer: Writer, data: Case, path: Place, *, options: Settings = None, shapes: Iterable[Shape] = ()
) -> Report:
    """Write to a path or a database URL. Raises BlockedError where the profile that the writer demands says no."""
    with _contract():
        harness, place = Harness(writer, options, shapes), os.fspath(path)
        return harness.write(harness.plugin, dataset_of(data), place if is_url(place) else Path(place))


def run_reader(reader: Reader, source: Place, *, options: Settings = None, shapes: Iterable[Shape] = ()) -> Dataset:
    """All that the reader gives for a file, a folder or a URL: neither transformed nor checked."""
    with _contract():
        harness = Harness(reader, options, shapes)
        return harness.read(harness.plugin, source_at(source))


def dataset_of(case: Case) -> Dataset:
    if isinstance(case, Dataset):
        return case
    return inventory(case) if isinstance(case, Mapping) else inventory(*case)


def source_at(place: Place) -> Source:
    source = Source(os.fspath(place))
    if source.path and not source.path.exists():
        raise InputError(f"{source.label}: no such file or folder. Check the path.")
    return source


@contextmanager
def _contract() -> Iterator[None]:
    try:
        yield
    except PluginError as error:
        raise Fault("contract", str(error).removesuffix(" --debug shows where.")) from error
