"""Step 4: checks the data, and then each output as its writer will write it."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import polars as pl

from moves_etl.domain.plugin_dimensions import declared_dimensions
from moves_etl.errors import InputError, PluginError
from moves_etl.host.context import Context
from moves_etl.host.plugins import Part, Writer
from moves_etl.host.registry import blame
from moves_etl.host.session import Session
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import require_parsed
from moves_etl.model.ledger import Declared, Ledger, add_up, weigh_batch
from moves_etl.model.shapes import conform
from moves_etl.pipeline.detail import sum_away
from moves_etl.pipeline.flow import Flow, Run, WholeCells
from moves_etl.pipeline.plan import Plan, Writing, get_extension, note_submission
from moves_etl.pipeline.shape_checks import passes_shape_checks
from moves_etl.pipeline.spool import Spool
from moves_etl.pipeline.transform import transform
from moves_etl.tables.column_names import RENAMING


@attrs.frozen(eq=False)
class Prepared:
    """What one writer will write: its parts by name, each with the profile that it must pass."""

    writing: Writing
    parts: dict[str, tuple[Spool, str | None]]
    ledger: Ledger | None
    session: Session


def check(plan: Plan, flow: Flow, run: Run) -> list[Prepared]:
    """What may be written: nothing, if any check blocks."""
    writings = [writing for writing in plan.writings if not writing.summary]
    if run.job.purpose != "convert":
        writings = find_validating_writers(flow.shape.name, run.session)
    outputs = _check_flow(writings, flow, run)
    if outputs is None:
        return []
    summary_writings = [writing for writing in plan.writings if writing.summary]
    for writing, sources in zip(summary_writings, flow.summary_sources, strict=False):
        if writing.summary and not run.gate.blocked:
            summary_plan, summary_run = writing.summary
            outputs += _check_flow([writing], transform(summary_plan, sources, summary_run), summary_run) or []
    _note_unused_options(run.session)
    return [] if run.gate.blocked else outputs


def _check_flow(writings: Sequence[Writing], flow: Flow, run: Run) -> list[Prepared] | None:
    """None where the data did not get as far as the writers."""
    if flow.stopped:
        return None
    # A source that is checked as it was read, such as a submission, goes on, and gets all its findings at once.
    if not passes_shape_checks(flow, run) and flow.transformed:
        return None
    outputs = [prepare_output(fit_writer(writing, flow.shape.name, run.session), flow, run) for writing in writings]
    for output in outputs:
        _check_output(output, flow, run)
    if outputs:
        run.gate.ledger = outputs[0].ledger
    else:
        run.gate.check_part(WholeCells(flow, run.session), flow.shape, None)
    return outputs


def _check_output(output: Prepared, flow: Flow, run: Run) -> None:
    has_content = any(spool.has_content for spool, _ in output.parts.values())
    if not has_content and not run.gate.blocked:
        run.gate.require("core.empty", [f"The writer {output.writing.writer.name!r} has nothing left to write."])
    for spool, profile in output.parts.values():
        # A writer's own profile judges the very rows that it will write.
        cells = spool if profile else WholeCells(attrs.evolve(flow, spool=spool), run.session)
        run.gate.check_part(cells, spool.shape, profile)


def _note_unused_options(session: Session) -> None:
    session.note_unused_settings()
    renaming = RENAMING.get()
    unused_names = sorted(renaming.names.keys() - renaming.used) if renaming else []
    if unused_names:
        session.notices[f"--columns: no table has a column {', '.join(unused_names)}, so that has no effect."] = None


def find_validating_writers(shape: str, session: Session) -> list[Writing]:
    """The writer whose demands `validate` enforces on a shape."""
    classes = [cls for cls in session.registry.all("writers").values() if cls.validates and shape in cls.takes]
    return [Writing(session.options(cls), None) for cls in classes[:1]]


def fit_writer(writing: Writing, shape: str, session: Session) -> Writing:
    """Writers may share a file extension where they take different shapes, and the shape is known only now."""
    if shape in writing.writer.takes:
        return writing
    writers_of_shape = [cls for cls in session.registry.all("writers").values() if shape in cls.takes]
    with_extension = [cls for cls in writers_of_shape if get_extension(writing.step.place) in cls.endings]
    if with_extension and not writing.step.plugin:
        return attrs.evolve(writing, writer=session.build(with_extension[0], writing.step.options))
    choices = ", ".join(map(_name_with_endings, writers_of_shape))
    raise InputError(
        f"The writer {writing.writer.name!r} takes {' or '.join(writing.writer.takes)} data, and this job ends with "
        f"{shape} data. Choose another kind of output" + (f": {choices}." if choices else ".")
    )


def _name_with_endings(writer: type[Writer]) -> str:
    endings = " ".join(writer.endings).replace("://", "URL")
    return f"{writer.name} ({endings})" if endings else writer.name


def prepare_output(writing: Writing, flow: Flow, run: Run) -> Prepared:
    writer = writing.writer
    culprit = f"The writer {writer.name!r}"
    declared = Declared()
    masses = []
    parts: dict[str, tuple[Spool, str | None]] = {}
    with blame(culprit):
        unwritten = set() if writer.keeps_dimensions else set(declared_dimensions()).difference(writer.needs())
        for dimension in sorted(unwritten & flow.kept_detail):
            run.session.notices[
                f"The output {writer.name!r} has no place for {dimension}, so it is summed over it."
            ] = None
        for batch in flow.spool:
            summed = sum_away(batch, unwritten & flow.kept_detail, flow.shape, Context(run.session))
            for part in writer.prepare(summed, Context(run.session, flow.shape, declared)):
                if not isinstance(part, Part):
                    raise PluginError(f"{culprit} prepared {type(part).__name__}, not a Part.")
                data = conform(part.data, flow.shape, culprit)
                masses.append(weigh_batch(data, flow.shape))
                # A profile's checks name each cell that could not be read. Without one, the first such cell stops us.
                if not (part.profile or run.gate.options.profile or writer.keeps_unparsed):
                    data = require_parsed(data)
                if part.name not in parts:
                    note_submission(writing, data, run)
                    parts[part.name] = run.spool(flow.shape), part.profile
                spool, _ = parts[part.name]
                spool.add(_round_amounts(data, part.digits), shared_again=True)
    ledger = flow.ledger
    if ledger and flow.shape.mass:  # a summary has no mass, and keeps the ledger of its inventory
        ledger = run.gate.balance(ledger, declared, add_up(masses), culprit)
    return Prepared(writing, parts, ledger, run.session)


def _round_amounts(data: Dataset, digits: int | None) -> Dataset:
    if digits is None:
        return data
    rounded = {}
    for table, column in {"emissions": "emissions", "periods": "activity", "activity": "quantity"}.items():
        if table in data and column in data[table].columns:
            rounded[table] = data[table].with_columns(_round_significant(pl.col(column), digits))
    return data.replace(**rounded)


def _round_significant(value: pl.Expr, digits: int) -> pl.Expr:
    """The double nearest to the value's first digits, so that it prints with no more than those."""
    exponent = (value.abs().log10().floor() - (digits - 1)).cast(pl.Int32, strict=False)
    mantissa = (value / pl.lit(10.0).pow(exponent)).round().cast(pl.Int64, strict=False)
    return pl.coalesce(pl.format("{}e{}", mantissa, exponent).cast(pl.Float64), value).name.keep()
