"""`moves-etl diff`: reads two sources, and prints what differs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from moves_etl.cli.flags import FLAGS, echo_json, job_of, json_flag, plugin_flags, set_flag
from moves_etl.cli.terminal import describe, progress_bars, tabulate, with_findings
from moves_etl.errors import InputError, redact

if TYPE_CHECKING:
    import polars as pl

    from moves_etl.model.dataset import Dataset
    from moves_etl.model.difference import Difference
    from moves_etl.model.shapes import Shape
    from moves_etl.pipeline.job import Job
    from moves_etl.pipeline.plan import Plan
    from moves_etl.pipeline.spool import Spool

_SHOWN_CELLS, _SHOWN_PER_TABLE = 20, 5
_KINDS = ("added", "removed", "changed")
_AMOUNTS = ("old", "new", "change")
_SHAPING = ("columns.", "moves.", "periods.", "scc.", "codes.directory")


def _source_flags(function: Callable[..., Any]) -> Callable[..., Any]:
    for flag in reversed([flag for flag in FLAGS if flag.settings.startswith(_SHAPING)]):
        add = click.option(f"--{flag.name}", flag.key, metavar=flag.value, multiple=flag.many, help=flag.help)
        function = add(function)
    return function


@click.command("diff")
@click.argument("old")
@click.argument("new")
@json_flag
@click.option("--tolerance", default=1e-6, metavar="FRACTION", help="Of the larger amount; 1e-6 by default.")
@click.option("--limit", type=click.IntRange(0), metavar="N", help="Cells to list; 0 lists all. 20, or all in JSON.")
@_source_flags
@click.option("--transform", "transforms", multiple=True, metavar="NAME", help="Add a transform.")
@click.option("--waive", multiple=True, metavar="ID[=REASON]", help="Let a check's findings pass.")
@set_flag
@plugin_flags
def command(old: str, new: str, as_json: bool, tolerance: float, limit: int | None, **flags: Any) -> None:
    """Compare the emissions of two inventories, or the tables of two county databases.

    OLD and NEW are each MOVES output, a submission, a table, a workbook or an export folder; or both are county
    inputs. Exits 0 if they are equal, 1 if they differ and 2 if they cannot be compared.
    """
    from moves_etl.model.compare import compare, values_of

    if not 0 <= tolerance < 1:
        raise click.UsageError("--tolerance is a fraction from 0 to below 1, such as 0.01 for 1%.")
    places, limit = {"old": old, "new": new}, limit and min(limit, 1 << 31)
    flags |= {"reader": None, "reports": ()}
    read = {side: _read(redact(place), _job(place, flags)) for side, place in places.items()}
    (shape, before), (other, after) = read.values()
    if shape.name != other.name:
        raise InputError(f"{redact(old)} gives {shape.name} data and {redact(new)} {other.name}. Name two of one kind.")
    if shape.compare:
        difference = shape.compare(before, after, tolerance)
        sources = {side: {"source": redact(place)} for side, place in places.items()}
        _show_tables(difference, sources if as_json else None, tolerance, limit)
        raise click.exceptions.Exit(0 if difference.cells.is_empty() else 1)
    rows = {"old": before["emissions"], "new": after["emissions"]}
    difference = compare(rows["old"], rows["new"], tolerance=tolerance)
    sides = {
        side: {"source": redact(place)} | {f"{key}s": values_of(rows[side], key) for key in ("year", "period")}
        for side, place in places.items()
    }
    years = [side["years"] for side in sides.values()]
    equal = difference.cells.is_empty() and (years[0] == years[1] or not all(years))
    if as_json:
        head = {"format": 1, "equal": equal, "tolerance": tolerance, **sides}
        echo_json(head | _plain(difference, limit))
    else:
        click.echo("\n".join(_lines(difference, equal, tolerance, _SHOWN_CELLS if limit is None else limit)))
    raise click.exceptions.Exit(0 if equal else 1)


def _job(place: str, flags: Mapping[str, Any]) -> Job:
    """An export's folder stands for the inventory that it keeps, and a folder of exports for the latest."""
    import attrs

    from moves_etl.pipeline.sources.finding import expand
    from moves_etl.pipeline.sources.memory import dataset_step
    from moves_etl.publish.snapshot import exported_inventory

    job, (source, *others) = job_of((place,), "convert", flags), expand(place, Path())
    if others or source.path is None or (data := exported_inventory(source.path)) is None:
        return job
    return attrs.evolve(job, reads=(dataset_step(data, source.label),))


def _read(label: str, job: Job) -> tuple[Shape, Dataset]:
    from moves_etl.pipeline.check import check
    from moves_etl.pipeline.flow import open_run
    from moves_etl.pipeline.outcome import finish, reporting_failure, tell_listeners
    from moves_etl.pipeline.plan import make_plan
    from moves_etl.pipeline.read import read
    from moves_etl.pipeline.transform import transform

    with progress_bars(False) as progress, reporting_failure(run := open_run(job, progress)):
        plan = make_plan(run)
        flow = read(plan, run)
        if flow.shape.name == "inventory":
            plan = _for_an_inventory(label, plan)
        flow = transform(plan, flow, run)
        check(plan, flow, run)
        data = None if run.gate.blocked else flow.gathered() if flow.shape.compare else _emissions(label, flow.spool)
        report = finish(plan, (), run)
    report = tell_listeners(report, run)
    for notice in report.notices:
        click.echo(f"Note ({label}): {notice}", err=True)
    for text in describe(with_findings(report)):
        click.echo(f"{label}: {text}", err=True)
    if data is None:
        blocking = ", ".join(result.id for result in report.checks if result.blocks)
        raise InputError(f"{label} is blocked by {blocking}, so nothing was compared. Fix that first.")
    return flow.shape, data


def _for_an_inventory(label: str, plan: Plan) -> Plan:
    """Without the steps that are meant for the other side's MOVES output."""
    import attrs

    steps = [step for step in plan.transforms if "inventory" in step.takes]
    if len(steps) < len(plan.transforms):
        click.echo(f"Note: {label} is an inventory already, so the options for MOVES output leave it alone.", err=True)
    return attrs.evolve(plan, transforms=steps, listed=[step for step in plan.listed if step in steps])


def _emissions(label: str, spool: Spool) -> Dataset:
    import polars as pl

    from moves_etl.model.dataset import Dataset
    from moves_etl.model.gather import stack
    from moves_etl.model.inventory import INVENTORY, refuse_unparsed

    if spool.shape.name != "inventory":
        raise InputError(f"{label} gives {spool.shape.name} data, which is not an inventory and cannot be compared.")
    shape, frames = INVENTORY.tables["emissions"], []
    unused = [field for field in (*shape.fields, "source", "line") if field not in shape.required]
    for batch in spool:
        refuse_unparsed(batch)
        rows = batch.table("emissions", *shape.required, "year").drop(unused, strict=False)
        stated = batch.table("header", "year")["year"].drop_nulls().unique()
        frames.append(rows.with_columns(pl.col("year").fill_null(stated[0])) if len(stated) == 1 else rows)
    return Dataset(spool.shape.name, {"emissions": stack(frames)})


def _show_tables(difference: Difference, sides: Mapping[str, Any] | None, tolerance: float, limit: int | None) -> None:
    """A shape's own comparison: as JSON if the `sides` are given."""
    cells, totals = difference.cells, difference.totals
    counts = {kind: int(totals[kind].sum()) for kind in _KINDS}
    if sides:
        head = {"format": 1, "equal": cells.is_empty(), "tolerance": tolerance, **sides, "notes": difference.notes}
        body = {"totals": totals.to_dicts(), "cells": (cells.head(limit) if limit else cells).to_dicts()}
        return echo_json(head | {"counts": {"compared": difference.compared, **counts}} | body)
    found = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    rows = f"{difference.compared:,} rows"
    lines = [f"Different: {found}, of {rows}." if cells.height else f"Equal: {rows}, within {tolerance:g}."]
    lines += difference.notes
    if cells.height:
        # A table that differs in every row must not crowd out the others.
        shown = cells.group_by("table", maintain_order=True).head(_SHOWN_PER_TABLE) if limit is None else cells
        shown = shown.head(limit) if limit else shown
        lines.append("\n" + _table(shown, [c.name for c in cells if c.null_count() < cells.height], ()))
        if more := cells.height - shown.height:
            lines.append(f"... and {more:,} more; --limit 0 lists all.")
        lines.append(
            "\n"
            + _table(totals.filter(totals["table"].is_in(cells["table"].implode())), ["table"], ("compared", *_KINDS))
        )
    return click.echo("\n".join(lines))


def _counts(difference: Difference) -> dict[str, int]:
    return {kind: int((difference.cells["kind"] == kind).sum()) for kind in _KINDS}


def _plain(difference: Difference, limit: int | None) -> dict[str, Any]:
    import polars as pl

    def records(rows: pl.DataFrame) -> list[dict[str, Any]]:
        """JSON has no NaN, so an unknown amount is null beside a mark."""
        rows = rows.with_columns(pl.col(pl.Float64).fill_nan(None), unknown=pl.col("change").is_nan())
        return rows.with_columns(pl.col(pl.Date).cast(pl.String)).to_dicts()

    return {
        "notes": difference.notes,
        "counts": {"compared": difference.compared, **_counts(difference)},
        "totals": records(difference.totals),
        "cells": records(difference.cells.head(limit) if limit else difference.cells),
    }


def _lines(difference: Difference, equal: bool, tolerance: float, limit: int) -> Iterator[str]:
    cells = difference.cells
    counts = ", ".join(f"{count:,} {kind}" for kind, count in _counts(difference).items())
    compared = f"{difference.compared:,} cell{'s' * (difference.compared != 1)}"
    yield f"Equal: {compared}, within {tolerance:g}." if equal else f"Different: {counts}, of {compared}."
    yield from difference.notes
    if cells.is_empty():
        return
    shown = cells.head(limit) if limit else cells
    keys = [c.name for c in shown if c.name not in ("kind", *_AMOUNTS) and c.null_count() < shown.height]
    yield "\n" + _table(shown, ["kind", *keys], _AMOUNTS)
    if more := cells.height - shown.height:
        yield f"... and {more:,} more; --limit 0 lists all."
    yield "\n" + _table(difference.totals, difference.totals.columns[:-4], (*_AMOUNTS, "percent"))


def _table(rows: pl.DataFrame, keys: list[str], amounts: tuple[str, ...]) -> str:
    head = ["SCC" if name == "scc" else name.replace("_", " ").capitalize() for name in (*keys, *amounts)]
    body = [
        [*("" if row[key] is None else str(row[key]) for key in keys), *(_amount(row, name) for name in amounts)]
        for row in rows.iter_rows(named=True)
    ]
    return tabulate([head, *body], right=len(keys))


def _amount(row: Mapping[str, Any], name: str) -> str:
    value = row[name]
    if value is None or math.isnan(value):
        return "-" if value is None else "unknown"
    return format(value, {"change": "+,.6g", "percent": "+,.2f"}.get(name, ",.8g")) if value else "0"
