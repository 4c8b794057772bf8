"""The conformance suite: the properties that every plugin of a kind must have."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from moves_etl.api.jobs import summary
from moves_etl.domain.options import Options
from moves_etl.domain.plugin_dimensions import Dimension
from moves_etl.domain.plugin_measures import Measure
from moves_etl.errors import InputError, MovesEtlError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.plugins import Listener, Reference, Reporter, Template, Transform
from moves_etl.host.registry import Registry, blame
from moves_etl.model.check import Check, Profile
from moves_etl.model.dataset import Dataset
from moves_etl.model.report import Report
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.spool import Spool
from moves_etl.testing.contents import Contents, list_findings, list_rows, read_files, require_escaped_text
from moves_etl.testing.harness import Fault, Harness, Settings, conform_test_data, first_profile
from moves_etl.testing.reader_suite import try_reader
from moves_etl.testing.runners import Case, Place, find_source, make_dataset
from moves_etl.testing.samples import MOVES_SHAPES, make_passed_report, write_moves_sample
from moves_etl.testing.suite import CLEAN_SAMPLE, Suite
from moves_etl.testing.variations import AWKWARD_TEXTS, vary_report
from moves_etl.testing.writer_suite import try_writer


def conforms(
    plugin: Options | Check | Profile | Dimension | Measure | Sequence[Check],
    *,
    data: Case | None = None,
    source: Place | None = None,
    options: Settings = None,
    shapes: Iterable[Shape] = (),
    ending: str | None = None,
) -> None:
    """Assert that a plugin of any kind has the properties that jobs rely on.

    A transform, check, writer, dimension or measure also runs in a whole job on synthetic MOVES output.
    A list of checks is much quicker than each alone, since they share their jobs.
    `data` replaces the clean sample. A reader needs a clean `source`; `data` then gives the totals that it holds.
    `ending` is that of a writer's output, where the writer has no `endings`; "://" stands for an SQLite URL.
    """
    if isinstance(plugin, Check | Sequence):
        _require_source_of_reader("check", source)
        _try_checks([plugin] if isinstance(plugin, Check) else list(plugin), data, options, list(shapes))
        return
    if isinstance(plugin, Dimension | Measure):
        _require_source_of_reader("declaration", source)
        _try_summary(plugin, data, options)
        return
    harness = Harness(plugin, options, shapes)
    _require_source_of_reader(harness.kind, source)
    if harness.kind == "profile":
        harness.require_known_names()
        return
    with _open_suite(harness, data) as suite:
        if source is not None:
            try_reader(suite, find_source(source))
        elif harness.kind == "writer":
            endings = [ending] if ending else harness.plugin.endings
            for output_ending in endings or [".out"]:
                try_writer(suite, output_ending)
        else:
            _TRY_BY_KIND[harness.kind](suite)
        if harness.kind in ("transform", "writer") and MOVES_SHAPES.intersection(harness.plugin.takes):
            _try_whole_job(suite, harness, ending or next(iter(getattr(harness.plugin, "endings", ())), ".out"))


def _try_whole_job(suite: Suite, harness: Harness, ending: str) -> None:
    """The plugin may refuse this sample, as one does whose table is of other counties. It must not break on it."""
    if ending == "://":
        return
    folder = suite.make_folder()
    source = write_moves_sample(folder / "sample.sqlite")
    with suite.testing("whole job", "a whole job on MOVES output", may_refuse=True):
        harness.run_job(source, folder / f"output{ending}")


def _try_summary(plugin: Dimension | Measure, data: Case | None, options: Settings) -> None:
    """A summary of MOVES output, or of `data`, must load the declaration and give a number for a measure."""
    kind, measure = ("measures", plugin.name) if isinstance(plugin, Measure) else ("dimensions", "NOX")
    plugins = [] if plugin.name in Registry().all(kind) else [plugin]  # an installed package has declared it
    with tempfile.TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        source = write_moves_sample(Path(folder, "sample.sqlite")) if data is None else make_dataset(data)
        try:
            table = summary(source, measures=[measure], plugins=plugins, options=options or {})
        except MovesEtlError as error:
            message = f"{plugin.name!r} fails in a summary: {error} Fix it, or pass the data= that it needs."
            raise Fault("whole job", message) from error
    values = table["value"]
    if not values.count() or not values.is_finite().all():
        raise Fault("whole job", f"{plugin.name!r} gives no finite number. Fix it, or pass the data= that it needs.")


def _require_source_of_reader(kind: str, source: Place | None) -> None:
    needs_source = kind == "reader"
    has_source = source is not None
    if needs_source != has_source:
        raise TypeError("A reader needs source=, a small clean file or folder. No other kind of plugin takes one.")


@contextmanager
def _open_suite(harness: Harness, data: Case | None) -> Iterator[Suite]:
    with (
        tempfile.TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder,
        harness.registry.declaring(),
    ):
        yield Suite(harness, Path(folder), None if data is None else make_dataset(data))


def _try_checks(checks: list[Check], data: Case | None, options: Settings, shapes: list[Shape]) -> None:
    """Checks share their jobs where they have one shape and run under one profile."""
    if not checks or not all(isinstance(item, Check) for item in checks):
        raise TypeError("A list holds one check or more. Pass any other kind of plugin by itself.")
    if len({item.id for item in checks}) < len(checks):
        raise ValueError("Two of the checks have the same ID. Give each its own.")
    groups: dict[tuple[str, str | None], list[Check]] = defaultdict(list)
    for item in checks:
        groups[item.shape, first_profile(item)].append(item)
    for group in groups.values():
        first_check = group[0]
        harness = Harness(first_check, options, shapes, [item for item in checks if item is not first_check])
        if len(group) > 1:
            harness.culprit = "One of the checks"
        harness.require_known_names()
        with _open_suite(harness, data) as suite:
            _try_check_group(suite, group)
            if first_check.shape in MOVES_SHAPES:
                # The runs above have left the registry with no other check and no writer.
                job_harness = Harness(first_check, options, shapes, group[1:])
                job_harness.require_known_names()
                _try_whole_job(suite, job_harness, ".csv")


def _try_check_group(suite: Suite, checks: Sequence[Check]) -> None:
    harness = suite.harness
    sample = suite.make_sample([checks[0].shape])
    for cls in {item.options for item in checks if item.options}:  # a job's workers get these, but not the checks
        with suite.testing("clean input", CLEAN_SAMPLE):
            options = harness.new_session().options(cls)
        suite.copy_by_pickle(options)

    def find(_: Check, data: Dataset, split: bool) -> Contents:
        try:
            return list_findings(harness.run_checks(checks, data, split=split))
        except InputError:
            if len(checks) == 1 or data is sample:
                raise
        return _run_each_check(harness, checks, data, split)

    suite.try_on_batches(sample, find)


def _run_each_check(harness: Harness, checks: Sequence[Check], data: Dataset, split: bool) -> Contents:
    """One check's refusal ends a shared job, and must not excuse the others from that input."""
    findings: Contents = {}
    for item in checks:
        try:
            findings |= list_findings(harness.run_checks([item], data, split=split))
        except InputError as error:
            if not str(error).strip():  # the suite does not allow a refusal without a reason
                raise
    return findings


def _try_transform(suite: Suite) -> None:
    def apply(transform: Transform, data: Dataset, split: bool) -> Contents:
        return list_rows(suite.harness.run_transform(transform, data, split=split))

    suite.try_on_batches(suite.make_sample(suite.harness.plugin.takes), apply)


def _try_reporter(suite: Suite) -> None:
    harness = suite.harness
    sample = suite.make_sample(["inventory"])
    shape = harness.find_shape(sample)

    def write_report(reporter: Reporter, report: Report, batches: Iterable[Dataset] = ()) -> Contents:
        folder = suite.make_folder()
        ending = reporter.endings[0] if reporter.endings else ""
        session = harness.new_session()
        session.result = batches
        with blame(harness.culprit):
            reporter.write(report, folder / f"report{ending}", Context(session))
        if not any(folder.iterdir()):
            raise PluginError("It wrote no file to the path that it was given.")
        files = read_files(folder)
        require_escaped_text(files)
        return files

    def write_report_of_data(reporter: Reporter, data: Dataset, split: bool) -> Contents:
        with closing(Spool(shape, batch_rows=1 if split else None)) as spool:
            spool.add(conform_test_data(data, shape))
            return write_report(reporter, _make_report(harness, data), spool)

    suite.try_on_batches(sample, write_report_of_data)
    _try_other_reports(suite, _make_report(harness, sample), write_report)


def _try_listener(suite: Suite) -> None:
    harness = suite.harness
    passed_report = _make_report(harness, suite.make_sample(["inventory"]))

    def tell(listener: Listener, report: Report = passed_report) -> Contents:
        with blame(harness.culprit):
            listener.ended(report, Context(harness.new_session()))
        return {}

    suite.require_repeatable(tell)
    _try_other_reports(suite, passed_report, tell)


def _make_report(harness: Harness, data: Dataset) -> Report:
    return make_passed_report(data, harness.find_shape(data), created=harness.new_session().now.isoformat())


def _try_other_reports(suite: Suite, passed_report: Report, run: Callable[[Any, Report], Contents]) -> None:
    for variation in vary_report(passed_report):
        with suite.testing(variation.property, variation.description, may_refuse=True):
            run(suite.harness.plugin, variation.input)


def _try_reference(suite: Suite) -> None:
    harness = suite.harness

    def ask_version(reference: Reference) -> Contents:
        with blame(harness.culprit):
            return {"its version": [reference.version()]}

    suite.require_repeatable(ask_version)
    for name in ("", "no_such_table", *AWKWARD_TEXTS):
        with suite.testing("unknown table", f"the name {name!r}", may_refuse=True), blame(harness.culprit):
            table = harness.plugin.table(name)
            if not isinstance(table, pl.DataFrame | None):
                raise TypeError(f"it returned {type(table).__name__}, not a DataFrame or None")


def _try_template(suite: Suite) -> None:
    def fill_folder(template: Template) -> Contents:
        folder = suite.make_folder()
        with blame(suite.harness.culprit):
            advice = template.write(folder, Context(suite.harness.new_session()))
        if not isinstance(advice, str) or not any(folder.iterdir()):
            raise PluginError("It must fill the folder, and return a sentence on what to do next.")
        return read_files(folder)

    suite.require_repeatable(fill_folder)


_TRY_BY_KIND = {
    "transform": _try_transform,
    "reporter": _try_reporter,
    "listener": _try_listener,
    "reference": _try_reference,
    "template": _try_template,
}
