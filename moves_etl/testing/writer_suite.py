"""The conformance tests of a writer."""

from __future__ import annotations

from pathlib import Path

import attrs

from moves_etl.errors import InputError, PluginError
from moves_etl.host.options import declarations
from moves_etl.host.plugins import Reader, Writer
from moves_etl.host.registry import blame
from moves_etl.model.dataset import Dataset
from moves_etl.model.ledger import add_up, weigh_batch
from moves_etl.model.report import Report
from moves_etl.tables.source import Source
from moves_etl.testing.contents import Contents, read_files, require_escaped_text, require_totals
from moves_etl.testing.harness import Fault, Harness
from moves_etl.testing.suite import Suite

_ROUNDING = 1e-5  # a file may hold as few as six significant digits


def try_writer(suite: Suite, ending: str) -> None:
    harness = suite.harness
    sample = suite.make_sample(harness.plugin.takes)
    verified_outputs = []

    def write_files(writer: Writer, data: Dataset, split: bool) -> Contents:
        folder = suite.make_folder()
        place = f"sqlite:///{(folder / 'out.sqlite').as_posix()}" if ending == "://" else folder / f"out{ending}"
        report = harness.run_writer(writer, data, place, split=split)
        if data is sample and not any(folder.iterdir()):
            raise PluginError("It wrote nothing: `prepare` must yield a Part.")
        files = read_files(folder)
        if (files, report.ledger) not in verified_outputs:  # reading back is the slow part
            require_escaped_text(files)
            _read_back(harness, folder, report, must_be_readable=_is_complete(data, sample))
            verified_outputs.append((files, report.ledger))
        return files

    suite.try_on_batches(sample, write_files)


def _is_complete(data: Dataset, sample: Dataset) -> bool:
    """Whether the records are those of the sample, but for comments. A reader may well refuse the file of others."""
    rows = data.table("emissions")
    clean_rows = sample.table("emissions").drop("comment", strict=False)
    if rows.is_empty() or not set(clean_rows.columns) <= set(rows.columns):
        return False
    return rows.select(clean_rows.columns).equals(clean_rows)


def _read_back(harness: Harness, folder: Path, report: Report, *, must_be_readable: bool) -> None:
    """Where an installed reader claims every file, their totals must be the ledger's."""
    file_totals = []
    for path in sorted(folder.iterdir()):
        source = Source(str(path), path.name)
        reader = _find_reader(harness, source)
        if reader is None:
            return
        try:
            data = harness.run_reader(reader, source)
        except InputError as error:
            if must_be_readable:
                remedy = "Write what it can read, or refuse the input."
                raise Fault("reading back", f"The reader {reader.name!r} refuses the file: {error} {remedy}") from error
            return
        shape = harness.find_shape(data)
        if shape.mass is None:
            return
        file_totals.append(weigh_batch(data, shape))
    ledger_totals = {(line.pollutant, line.period, line.unit, line.year or 0): line.written for line in report.ledger}
    remedy = "The files must hold what the ledger says: declare what is left out with context.drop in `prepare`."
    require_totals(ledger_totals, add_up(file_totals), remedy, _ROUNDING)


def _find_reader(harness: Harness, source: Source) -> Reader | None:
    """The first installed reader that claims the source. Fallbacks are asked last."""
    for cls in sorted(harness.registry.all("readers").values(), key=lambda cls: cls.fallback):
        if any(option.default is attrs.NOTHING for option in declarations(cls).values()):
            continue  # it cannot be built without a setting
        reader: Reader = harness.build_installed("readers", cls.name)
        with blame(f"The reader {cls.name!r}"):
            if reader.claims(source):
                return reader
    return None
