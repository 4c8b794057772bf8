"""The conformance suite: the properties that every plugin of a kind must have."""

from __future__ import annotations

import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import polars as pl

from moves_etl.domain.options import Options
from moves_etl.errors import InputError, MovesEtlError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.options import declarations
from moves_etl.host.plugins import Reader
from moves_etl.host.registry import blame
from moves_etl.model.check import Check, Profile
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import TOLERANCE, add_up, weigh_batch
from moves_etl.model.report import BlockedError, Report
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.spool import Spool
from moves_etl.tables.source import Source
from moves_etl.testing import results, samples
from moves_etl.testing.harness import Fault, Harness, Settings, conformed
from moves_etl.testing.results import Contents
from moves_etl.testing.runners import Case, Place, dataset_of, source_at

_CLEAN = "the clean sample"
_SPLIT = "another split into batches"
_ROUNDING = 1e-5  # a file may hold as few as six significant digits
_REMEDIES = {
    "determinism": "Keep no state between calls, take the time from context.now, and fix the order of rows.",
    "pickling": "Define the class at the top of a module, and hold only plain values in it: workers get it pickled.",
    _SPLIT: "A batch holds only some counties. A transform or check that needs all must say that it gathers; "
    "a writer must go through every batch, and write its heading once.",
}


def conforms(
    plugin: Options | Check | Profile,
    *,
    data: Case | None = None,
    source: Place | None = None,
    options: Settings = None,
    shapes: Iterable[Shape] = (),
    ending: str | None = None,
) -> None:
    """Assert that a plugin of any kind has the properties that jobs rely on.

    `data` replaces the clean sample. A reader needs a clean `source`; `data` then gives the totals that it holds.
    `ending` is that of a writer's output, where the writer has no `endings`; "://" stands for an SQLite URL.
    """
    harness = Harness(plugin, options, shapes)
    if (source is None) == (harness.kind == "reader"):
        raise TypeError("A reader needs source=, a small clean file or folder. No other kind of plugin takes one.")
    if isinstance(plugin, Check | Profile):
        harness.require_names(plugin)
    if isinstance(plugin, Profile):
        return
    with tempfile.TemporaryDirectory(prefix="moves-etl-", ignore_cleanup_errors=True) as folder:
        trial = _Trial(harness, Path(folder), None if data is None else dataset_of(data))
        if source is not None:
            _reader(trial, source_at(source))
        elif harness.kind == "writer":
            for each in [ending] if ending else harness.plugin.endings or [".out"]:
                _writer(trial, each)
        else:
            _SUITES[harness.kind](trial)


@attrs.frozen
class _Trial:
    harness: Harness
    root: Path
    data: Dataset | None

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.root))

    def sample(self, *takes: str) -> Dataset:
        return self.data or samples.clean_sample(self.harness, takes, self.folder())

    @contextmanager
    def on(self, property: str, given: str, *, may_refuse: bool = False) -> Iterator[None]:
        """Turn what goes wrong inside into a Fault that names the property and the input."""
        opening = f"{self.harness.culprit} does not conform on {given}."
        try:
            yield
        except Fault as fault:
            raise Fault(fault.property, f"{opening} {fault.message}") from fault.__cause__
        except (InputError, BlockedError) as error:
            if not may_refuse:
                remedy = _REMEDIES.get(property, "Fix it, or pass the data=, source= or options= that it needs.")
                raise Fault(property, f"{opening} It refused: {error} {remedy}") from error
            if not str(error).strip():
                raise Fault(property, f"{opening} Its InputError is blank. Say what is wrong and where.") from error
        except MovesEtlError as error:
            remedy = _REMEDIES.get(property, "Handle this input, or raise moves_etl.InputError to say what is wrong.")
            raise Fault(property, f"{opening} {str(error).removesuffix(' --debug shows where.')} {remedy}") from error

    def steady(self, run: Callable[[Any], Contents]) -> Contents:
        """The result on the clean sample, which a second run and a pickled copy must repeat."""
        plugin = self.harness.plugin
        with self.on("clean input", _CLEAN):
            first = run(plugin)
        self.same("determinism", _CLEAN, first, lambda: run(plugin))
        with self.on("pickling", _CLEAN), blame("Pickling"):
            # A check stays in the job's own process, and only its options travel.
            sent = (
                plugin.options and self.harness.session().options(plugin.options) if type(plugin) is Check else plugin
            )
            copy = pickle.loads(pickle.dumps(sent))
        if sent is plugin:
            self.same("pickling", _CLEAN, first, lambda: run(copy))
        return first

    def same(self, property: str, given: str, first: Contents, run: Callable[[], Contents]) -> None:
        with self.on(property, given):
            if found := results.difference(first, run(), TOLERANCE if property == _SPLIT else 0.0):
                raise Fault(property, f"{found}. {_REMEDIES[property]}")

    def batchwise(self, data: Dataset, run: Callable[[Any, Dataset, bool], Contents]) -> None:
        """The suite of a plugin that is given batches. `run` takes the plugin, the data and whether to split it."""
        plugin = self.harness.plugin
        whole = self.steady(lambda plugin: run(plugin, data, False))
        self.same(_SPLIT, f"{_CLEAN}, a county at a time", whole, lambda: run(plugin, data, True))
        for property, given, varied in samples.variations(data, self.harness.shape(data)):
            with self.on(property, given, may_refuse=True):
                whole = run(plugin, varied, False)
                if property == "odd amounts":  # where a check has findings to compare
                    self.same(_SPLIT, f"{given}, a county at a time", whole, partial(run, plugin, varied, True))


def _check(trial: _Trial) -> None:
    harness = trial.harness
    trial.batchwise(
        trial.sample(harness.plugin.shape), lambda _, data, split: results.findings_of(harness.check(data, split=split))
    )


def _transform(trial: _Trial) -> None:
    harness = trial.harness
    trial.batchwise(
        trial.sample(*harness.plugin.takes),
        lambda plugin, data, split: results.tables_of(harness.transform(plugin, data, split=split)),
    )


def _writer(trial: _Trial, ending: str) -> None:
    harness, sample = trial.harness, trial.sample(*trial.harness.plugin.takes)
    judged: list[object] = []

    def run(writer: Any, data: Dataset, split: bool) -> Contents:
        folder = trial.folder()
        place = f"sqlite:///{(folder / 'out.sqlite').as_posix()}" if ending == "://" else folder / f"out{ending}"
        report = harness.write(writer, data, place, split=split)
        if data is sample and not any(folder.iterdir()):
            raise PluginError("It wrote nothing: `prepare` must yield a Part.")
        files = results.files_in(folder)
        if (files, report.ledger) not in judged:  # reading back is the slow part
            results.require_text_kept(files)
            _read_back(harness, folder, report, whole=_is_whole(data, sample))
            judged.append((files, report.ledger))
        return files

    trial.batchwise(sample, run)


def _is_whole(data: Dataset, sample: Dataset) -> bool:
    """Whether no record lacks what the sample's has. A reader may well refuse the file of one that does."""
    rows, clean = data.table("emissions"), sample.table("emissions")
    keys = [column for column in clean.columns if column != "comment"]
    return rows.height > 0 and set(keys) <= set(rows.columns) and rows.select(keys).equals(clean.select(keys))


def _read_back(harness: Harness, folder: Path, report: Report, *, whole: bool) -> None:
    """Where an installed reader claims every file, their totals must be the ledger's."""
    found = []
    for path in sorted(folder.iterdir()):
        source = Source(str(path), path.name)
        if (reader := _claimant(harness, source)) is None:
            return
        try:
            data = harness.read(reader, source)
        except InputError as error:
            if whole:
                remedy = "Write what it can read, or refuse the input."
                raise Fault("reading back", f"The reader {reader.name!r} refuses the file: {error} {remedy}") from error
            return
        if (shape := harness.shape(data)).mass is None:
            return
        found.append(weigh_batch(data, shape))
    due = {(line.pollutant, line.period, line.unit, line.year or 0): line.written for line in report.ledger}
    remedy = "The files must hold what the ledger says: declare what is left out with context.drop in `prepare`."
    results.require_totals(due, add_up(found), remedy, _ROUNDING)


def _claimant(harness: Harness, source: Source) -> Reader | None:
    for cls in sorted(harness.registry.all("readers").values(), key=lambda cls: cls.fallback):
        if all(item.default is not attrs.NOTHING for item in declarations(cls).values()):
            reader: Reader = harness.session().options(cls)
            with blame(f"The reader {cls.name!r}"):
                if reader.claims(source):
                    return reader
    return None


def _reader(trial: _Trial, source: Source) -> None:
    harness, reader = trial.harness, trial.harness.plugin
    trial.steady(lambda reader: results.tables_of(harness.read(reader, source)))
    with trial.on("clean input", _CLEAN):
        read = harness.read(reader, source)
        if not any(rows.height for rows in read.tables.values()):
            raise InputError("it gave no rows.")
        if trial.data:
            due, found = (weigh_batch(data, harness.shape(data)) for data in (trial.data, read))
            results.require_totals(due, found, "Read every record once, with its unit.")
    if source.path:
        _copies(trial, source.path)


def _copies(trial: _Trial, original: Path) -> None:
    """Read copies of a source: in a folder with an awkward name, and with its largest file damaged."""
    harness, reader = trial.harness, trial.harness.plugin

    def copied(name: str) -> Source:
        path = trial.folder() / name / original.name
        path.parent.mkdir()
        (shutil.copytree if original.is_dir() else shutil.copyfile)(original, path)
        return Source(str(path), original.name)

    def asked(source: Source) -> tuple[bool, str | None]:
        with blame(harness.culprit):
            claimed, context = reader.claims(source), Context(harness.session())
            prints = [reader.fingerprint(unit, context) for unit in reader.arrange([source], context)]
        return claimed, None if None in prints else str(prints)

    source, name = copied("plain"), "Doña's [1] 50% #&"
    with trial.on("clean input", "a copy of the source", may_refuse=True):  # it may need the files beside it
        plain = results.tables_of(harness.read(reader, source))
        with trial.on("awkward text", f"a copy in the folder {name!r}"):
            moved = results.tables_of(harness.read(reader, copied(name)))
            if [len(rows) for rows in moved.values()] != [len(rows) for rows in plain.values()]:
                raise Fault("awkward text", "It gave other rows there. Take the path as it is, not as a pattern.")
    path = Path(source.location)
    file = max((p for p in (path, *path.rglob("*")) if p.is_file()), key=lambda p: (p.stat().st_size, p))
    content, before = file.read_bytes(), None
    with trial.on("fingerprint", "a copy of the source", may_refuse=True):
        before = asked(source)[1]
    file.chmod(0o600)
    for property, given, changed in samples.damaged(content):
        file.write_bytes(changed)
        with trial.on(property, f"{given} ({file.name})", may_refuse=True):
            claimed, after = asked(source)
            if claimed and changed is samples.JUNK and file == path:
                raise Fault("claims", "It claims them. Judge by `source.head()`, or it will clash with other readers.")
            if before is not None and after == before and not changed:
                raise Fault("fingerprint", "Its fingerprint stays the same. Use moves_etl.fingerprint, or give None.")
        with trial.on(property, f"{given} ({file.name})", may_refuse=True):
            harness.read(reader, source)


def _reporter(trial: _Trial) -> None:
    """Listeners too: they are given the same reports, and no data."""
    harness, sample = trial.harness, trial.sample("inventory")
    shape, created = harness.shape(sample), harness.session().now.isoformat()

    def run(plugin: Any, report: Report, batches: Iterable[Dataset] = ()) -> Contents:
        folder, session = trial.folder(), harness.session()
        with blame(harness.culprit):
            if harness.kind == "listener":
                plugin.ended(report, Context(session))
                return {}
            session.result = batches
            plugin.write(report, folder / f"report{next(iter(plugin.endings), '')}", Context(session))
        if not any(folder.iterdir()):
            raise PluginError("It wrote no file to the path that it was given.")
        results.require_text_kept(files := results.files_in(folder))
        return files

    def of_data(plugin: Any, data: Dataset, split: bool) -> Contents:
        with closing(Spool(shape, 1 if split else None)) as spool:
            spool.add(conformed(data, shape))
            return run(plugin, samples.passed_report(data, shape, created), spool)

    if harness.kind == "listener":
        trial.steady(lambda plugin: of_data(plugin, sample, False))
    else:
        trial.batchwise(sample, of_data)
    for property, given, report in samples.other_reports(samples.passed_report(sample, shape, created)):
        with trial.on(property, given, may_refuse=True):
            run(harness.plugin, report)


def _reference(trial: _Trial) -> None:
    def version(plugin: Any) -> Contents:
        with blame(trial.harness.culprit):
            return {"its version": [plugin.version()]}

    trial.steady(version)
    for name in ("", "no_such_table", *samples.TEXTS):
        with trial.on("unknown table", f"the name {name!r}", may_refuse=True), blame(trial.harness.culprit):
            if not isinstance(table := trial.harness.plugin.table(name), pl.DataFrame | None):
                raise TypeError(f"it returned {type(table).__name__}, not a DataFrame or None")


def _template(trial: _Trial) -> None:
    def run(plugin: Any) -> Contents:
        folder = trial.folder()
        with blame(trial.harness.culprit):
            advice = plugin.write(folder, Context(trial.harness.session()))
        if not isinstance(advice, str) or not any(folder.iterdir()):
            raise PluginError("It must fill the folder, and return a sentence on what to do next.")
        return results.files_in(folder)

    trial.steady(run)


_SUITES = {
    "check": _check,
    "transform": _transform,
    "reporter": _reporter,
    "listener": _reporter,
    "reference": _reference,
    "template": _template,
}
