"""Step 4: checks the data, and then each output as its writer will write it."""

from __future__ import annotations

from functools import partial

import attrs
import polars as pl

from moves_etl.errors import InputError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.plugins import Part
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import parsed
from moves_etl.model.ledger import Declared, Ledger, add_up, weigh_batch
from moves_etl.model.shapes import conform
from moves_etl.pipeline.flow import Flow, Run
from moves_etl.pipeline.plan import Plan, Writing, extension_of, note_submission
from moves_etl.pipeline.reuse import reused_outcomes
from moves_etl.pipeline.spool import Spool
from moves_etl.tables.column_names import RENAMING


@attrs.frozen(eq=False)
class Prepared:
    """What one writer will write: its parts by name, each with the profile that it must pass."""

    writing: Writing
    parts: dict[str, tuple[Spool, str | None]]
    ledger: Ledger | None


def check(plan: Plan, flow: Flow, run: Run) -> list[Prepared]:
    """What may be written: nothing, if any check blocks."""
    gate = run.gate
    # A source that is checked as it was read, such as a submission, gets all its findings at once.
    if flow.stopped or (not passes_shape_checks(flow, run) and flow.transformed):
        return []
    writings = plan.writings if run.job.purpose == "convert" else _validating_writers(flow.shape.name, run.session)
    prepared = [_prepare(_fitted(writing, flow.shape.name, run.session), flow, run) for writing in writings]
    for item in prepared:
        if not gate.blocked and not any(spool.has_content for spool, _ in item.parts.values()):
            gate.require("core.empty", [f"The writer {item.writing.writer.name!r} has nothing left to write."])
        for spool, profile in item.parts.values():
            gate.check_part(spool, spool.shape, profile)
    if prepared:
        gate.ledger = prepared[0].ledger
    else:
        gate.check_part(flow.spool, flow.shape, None)
    run.session.name_idle_settings()
    if (own := RENAMING.get()) and (idle := sorted(own.names.keys() - own.used)):
        run.session.notices[f"--columns: no table has a column {', '.join(idle)}, so that has no effect."] = None
    return [] if gate.blocked else prepared


def passes_shape_checks(flow: Flow, run: Run) -> bool:
    """Run the checks that hold for all data of the flow's shape."""
    gate = run.gate
    gate.ledger = flow.ledger
    reuse = partial(reused_outcomes, run.results, flow.shape) if run.results else None
    gate.check_shape(flow.whole_cells(run.session), flow.shape, reuse)
    if not gate.blocked and not flow.spool.has_content:
        gate.require("core.empty", ["The transforms left no rows. The ledger says what was dropped, and why."])
    return not gate.blocked


def passes_checks_as_read(flow: Flow, run: Run) -> bool:
    """Run the checks that must see the rows before they are added up. False if one of those blocks."""
    was_blocked = run.gate.blocked
    run.gate.ledger = flow.ledger
    run.gate.check_as_read(flow.spool, flow.shape)
    return was_blocked or not run.gate.blocked


def _validating_writers(shape: str, session: Session) -> list[Writing]:
    """The writer whose demands `validate` enforces on a shape."""
    classes = [cls for cls in session.registry.all("writers").values() if cls.validates and shape in cls.takes]
    return [Writing(session.options(cls), None) for cls in classes[:1]]


def _fitted(writing: Writing, shape: str, session: Session) -> Writing:
    """Writers may share a file extension where they take different shapes, and the shape is known only now."""
    if shape in writing.writer.takes:
        return writing
    able = [cls for cls in session.registry.all("writers").values() if shape in cls.takes]
    fitting = [cls for cls in able if extension_of(writing.step.place) in cls.endings]
    if fitting and not writing.step.plugin:
        return attrs.evolve(writing, writer=session.build(fitting[0], writing.step.options))
    choices = ", ".join(f"{c.name} ({' '.join(c.endings)})".replace("://", "URL").removesuffix(" ()") for c in able)
    raise InputError(
        f"The writer {writing.writer.name!r} takes {' or '.join(writing.writer.takes)} data, and this job ends with "
        f"{shape} data. Choose another kind of output" + (f": {choices}." if choices else ".")
    )


def _prepare(writing: Writing, flow: Flow, run: Run) -> Prepared:
    writer, culprit = writing.writer, f"The writer {writing.writer.name!r}"
    declared, masses = Declared(), []
    parts: dict[str, tuple[Spool, str | None]] = {}
    with blame(culprit):
        for batch in flow.spool:
            for part in writer.prepare(batch, Context(run.session, flow.shape, declared)):
                if not isinstance(part, Part):
                    raise PluginError(f"{culprit} prepared {type(part).__name__}, not a Part.")
                data = conform(part.data, flow.shape, culprit)
                masses.append(weigh_batch(data, flow.shape))
                # A profile's checks name each cell that could not be read. Without one, the first such cell stops us.
                data = data if part.profile or run.gate.options.profile or writer.keeps_unparsed else parsed(data)
                if part.name not in parts:
                    note_submission(writing, data, run)
                    parts[part.name] = run.spool(flow.shape), part.profile
                parts[part.name][0].add(_rounded(data, part.digits), shared_again=True)
    if not flow.shape.mass:  # a summary's ledger is that of the inventory which it was made from
        return Prepared(writing, parts, flow.ledger)
    return Prepared(writing, parts, flow.ledger and run.gate.balance(flow.ledger, declared, add_up(masses), culprit))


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
