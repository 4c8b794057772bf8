"""Applies one transform, or one writer's preparation, to spooled data, and keeps the ledger."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice
from math import isclose

import attrs
import polars as pl

from moves_etl.errors import MovesEtlError, PluginError, suggest
from moves_etl.files.ahead import in_pairs
from moves_etl.host.context import Context, masses_of
from moves_etl.host.plugins import Part, Transform
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.fields import FIELDS
from moves_etl.model.gather import gather
from moves_etl.model.inventory import INVENTORY, refuse_unparsed
from moves_etl.model.ledger import TOLERANCE, Declared, Ledger, LedgerLine, Masses, add_up, counted_lines, weigh_batch
from moves_etl.model.shapes import Shape, conform
from moves_etl.pipeline.detail import own_columns, restored, without
from moves_etl.pipeline.plan import Writing, fit_writer, needs_of
from moves_etl.pipeline.spool import Spool
from moves_etl.validation.check import Check
from moves_etl.validation.gate import Gate
from moves_etl.validation.step_checks import slips


@attrs.frozen(eq=False)
class Flow:
    """The data between two stages, and the ledger so far. There is none until the data has a measurable mass."""

    spool: Spool
    ledger: Ledger | None
    source: Shape
    read_columns: frozenset[str]

    def detail(self, needs: frozenset[str]) -> frozenset[str]:
        """The columns that are here only because some step asked for them."""
        shape = self.spool.shape
        given = (
            self.read_columns if self.source is INVENTORY else () if shape is INVENTORY else own_columns(self.source)
        )
        return (needs & self.spool.columns).difference(own_columns(shape), own_columns(INVENTORY), given)


@attrs.frozen(eq=False)
class Prepared:
    """What one writer will write: its parts by name, each with the profile that it must pass."""

    writing: Writing
    parts: dict[str, tuple[Spool, str | None]]
    ledger: Ledger | None


@attrs.frozen(eq=False)
class Stages:
    session: Session
    gate: Gate
    cleanup: ExitStack

    def begin(self, spool: Spool) -> Flow:
        self.cleanup.callback(spool.close)
        masses = add_up(weigh_batch(batch, spool.shape) for batch in spool) if spool.shape.mass else None
        return Flow(spool, None if masses is None else Ledger(masses, masses), spool.shape, spool.columns)

    def counted(self, spool: Spool) -> tuple[LedgerLine, ...]:
        """The lines of a shared table named `ledger`, each of which must balance."""
        if not (spool.shape.is_shared("ledger") and spool.rows["ledger"]):
            return ()
        lines = counted_lines(next(iter(spool))["ledger"])
        due = [(line, line.written + sum(entry.amount for entry in line.dropped)) for line in lines]
        self.gate.require(
            "core.ledger",
            (
                f"The reader took in {line.read:.10g} {line.unit} of {line.pollutant}, and accounts for {found:.10g}."
                for line, found in due
                if not isclose(line.read, found, rel_tol=TOLERANCE)
            ),
        )
        return lines

    def whole_cells(self, flow: Flow) -> Iterator[Dataset]:
        """The batches as checks see them."""
        detail, context = flow.detail(self.session.needs), Context(self.session.aside())
        return (without(batch, detail, flow.spool.shape, context) for batch in flow.spool)

    def transform(self, transform: Transform, flow: Flow, later: frozenset[str] = frozenset()) -> Flow:
        """`later` are the columns that the steps after it need."""
        culprit, given, needs = f"The transform {transform.name!r}", flow.spool.shape, needs_of(transform)
        if unknown := sorted(needs - FIELDS.keys() - flow.spool.columns, key=str):
            hint = suggest(str(unknown[0]), FIELDS, "The manual's data model lists the columns.")
            raise PluginError(f"{culprit} needs {unknown[0]!r}, which is no column. {hint}")
        result = self._spool(self.session.registry.get("shapes", transform.gives(given.name)))
        routine = transform.name in flow.source.route  # such a step keeps whatever context.needs names
        declared = Declared(None if routine else transform.name)
        detail = frozenset() if routine else flow.detail(self.session.needs) - needs
        hidden = detail & later if result.shape is given else frozenset()
        read, masses = [], []

        def run(batch: Dataset, session: Session, own: Declared) -> Dataset:
            made = transform.apply(_parsed(batch), Context(session, given, own, batch=batch))
            return conform(made, result.shape, culprit)

        def trace(batch: Dataset) -> Dataset | None:
            with suppress(MovesEtlError), blame(culprit):
                return run(batch, self.session.aside(), Declared())
            return None

        def views(batch: Dataset) -> tuple[Dataset, Dataset, Masses]:
            quiet = Context(self.session.aside())
            detailed = without(batch, detail - later, given, quiet)
            weighed = {} if flow.ledger or not given.source_mass else masses_of(batch, given, self.session)
            return without(detailed, hidden, given, quiet), detailed, weighed

        def gathered() -> tuple[Dataset, Dataset, Masses]:
            shown, detailed, weighed = [], [], []
            for cells, parts, mass in map(views, flow.spool):
                shown.append(transform.shrink(_parsed(cells), Context(self.session, given, declared, batch=cells)))
                detailed += [parts] if hidden else []
                weighed.append(mass)
            whole = gather(shown, given)
            return whole, gather(detailed, given) if hidden else whole, add_up(weighed)

        def applied(
            batch: Dataset | None,
        ) -> tuple[Dataset, Session, Declared, Masses, list[tuple[Check, pl.DataFrame]]]:
            shown, detailed, weighed = gathered() if batch is None else views(batch)
            session, own = self.session.aside(), Declared()
            made = run(shown, session, own)
            found = list(slips(transform.name, shown, made, own.changed_rows, given))
            if hidden:
                made = restored(made, shown, detailed, given, lambda: trace(detailed))
            return made, session, own, weighed, found

        with blame(culprit):
            batches: Iterable[Dataset | None] = [None] if transform.gathers() else flow.spool
            for made, session, own, weighed, found in in_pairs(applied, batches):
                self.session.adopt(session)
                declared.adopt(own)
                read.append(weighed)
                masses.append(masses_of(made, result.shape, self.session))
                result.add(made, shared_again=True)
                for check, rows in found:
                    self.gate.record(check, rows, made)
        flow.spool.close()
        ledger = flow.ledger or (Ledger(add_up(read), add_up(read)) if given.source_mass else None)
        measured = add_up(masses)
        if ledger and not given.mass and result.shape is not given:
            earlier = ledger.closed(declared, f"taken into the other lines by {transform.name}")
            ledger = Ledger(measured, measured, earlier=earlier)
        elif result.shape.mass or result.shape.source_mass:
            ledger = self._balance(ledger, declared, measured, culprit)
        return attrs.evolve(
            flow, spool=result, ledger=ledger if result.shape.mass or result.shape.source_mass else None
        )

    def prepare(self, writing: Writing, flow: Flow) -> Prepared:
        writing = fit_writer(writing, flow.spool.shape.name, self.session)
        writer, shape, declared = writing.writer, flow.spool.shape, Declared()
        culprit = f"The writer {writer.name!r}"
        parts: dict[str, tuple[Spool, str | None]] = {}
        masses = []
        # A part that is just the flow's batches needs no spool of its own. This counts them while it may yet be.
        untouched: dict[str, int] = {}

        def catch_up(name: str) -> None:
            for earlier in islice(flow.spool, max(untouched.get(name, 0), 0)):
                parts[name][0].add(earlier, shared_again=True)
            untouched[name] = -1

        with blame(culprit):
            for number, batch in enumerate(flow.spool):
                given = Dataset(
                    batch.shape, {name: rows.clone() for name, rows in batch.tables.items()}, {**batch.meta}
                )
                for part in writer.prepare(batch, Context(self.session, shape, declared)):
                    if not isinstance(part, Part):
                        raise PluginError(f"{culprit} prepared {type(part).__name__}, not a Part.")
                    data = conform(part.data, shape, culprit)
                    masses.append(weigh_batch(data, shape))
                    profile = part.profile
                    data = _rounded(
                        data if profile or self.gate.options.profile or writer.keeps_unparsed else _parsed(data),
                        part.digits,
                    )
                    if part.name not in parts:
                        parts[part.name] = self._spool(shape), profile
                    if untouched.get(part.name, 0) == number and _is_same(data, batch, given):
                        untouched[part.name] = number + 1
                        continue
                    catch_up(part.name)
                    parts[part.name][0].add(data, shared_again=True)
            for name, count in list(untouched.items()):
                if count == number + 1:
                    parts[name] = flow.spool, parts[name][1]
                else:
                    catch_up(name)
        return Prepared(writing, parts, flow.ledger and self._balance(flow.ledger, declared, add_up(masses), culprit))

    def _spool(self, shape: Shape) -> Spool:
        spool = Spool(shape)
        self.cleanup.callback(spool.close)
        return spool

    def _balance(self, ledger: Ledger | None, declared: Declared, measured: Masses, culprit: str) -> Ledger:
        if ledger is None:
            return Ledger(measured, measured)
        self.gate.require(
            "core.ledger",
            (
                f"{culprit} left {found:.10g} {unit} of {pollutant} in period {period} where {expected:.10g} was due."
                for (pollutant, period, unit, _), expected, found in ledger.imbalances(declared, measured)
            ),
        )
        return ledger.after(declared, measured)


def _is_same(data: Dataset, batch: Dataset, given: Dataset) -> bool:
    """Whether a writer handed back its batch. `given` is how that was, since a frame can be changed in place."""
    return (
        list(data.tables) == list(given.tables)
        and data.meta.keys() == given.meta.keys()
        and all(data.meta[key] is value for key, value in given.meta.items())
        and all(rows is batch.tables.get(name) for name, rows in data.tables.items())
        and all(rows.dtypes == given[name].dtypes and rows.equals(given[name]) for name, rows in data.tables.items())
    )


def _parsed(data: Dataset) -> Dataset:
    if data.shape == "inventory":
        refuse_unparsed(data)
    return data


def _rounded(data: Dataset, digits: int | None) -> Dataset:
    if digits is None:
        return data
    columns = {"emissions": "emissions", "periods": "activity", "activity": "quantity"}
    return data.replace(
        **{
            table: data[table].with_columns(_significant(pl.col(column), digits))
            for table, column in columns.items()
            if table in data and column in data[table].columns
        }
    )


def _significant(value: pl.Expr, digits: int) -> pl.Expr:
    """The double nearest to the value's first digits, so that it prints with no more than those."""
    exponent = (value.abs().log10().floor() - (digits - 1)).cast(pl.Int32, strict=False)
    mantissa = (value / pl.lit(10.0).pow(exponent)).round().cast(pl.Int64, strict=False)
    return pl.coalesce(pl.format("{}e{}", mantissa, exponent).cast(pl.Float64), value).name.keep()
