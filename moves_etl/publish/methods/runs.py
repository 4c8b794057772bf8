"""The MOVES runs behind an export, and how their days were weighted into its periods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import attrs

from moves_etl.domain.periods import MONTH_CODES, MONTH_NAMES, WEEKDAY, WEEKEND, period_name
from moves_etl.domain.wording import in_words
from moves_etl.host.options import configure, declarations
from moves_etl.host.session import Session
from moves_etl.model.ledger import LedgerLine
from moves_etl.model.report_wording import name_unit
from moves_etl.publish.methods.steps import Entry, is_file, is_for_output, select_options

_PERIODS = "periods"  # the transform that weights MOVES output
_AS_RUN = "AS-RUN"
_UNKNOWN = "not stated"
_WORDS = {
    "Inv": "Inventory",
    "SINGLE": "County",
    "NATIONAL": "Default",
    "DEFAULT": "Default",
    "PROJECT": "Project",
    "WkPrt": "Portion of Week",
}
_WEIGHT_OF_DAY = "multiplied by n \N{MULTIPLICATION SIGN} D / 7"
_WEIGHTS = {
    "Hour": f"Hours are added up to a typical day, which is {_WEIGHT_OF_DAY}.",
    "Day": f"Each typical day is {_WEIGHT_OF_DAY}.",
    "WkPrt": "A row holds all five weekdays or both weekend days, and is multiplied by D / 7.",
    "Month": "MOVES has weighted the days. A month's total is taken as it is.",
    "Year": "MOVES has weighted the days and months. The year's total is taken as it is.",
}
_NONROAD_WEIGHT = f"Nonroad output is of whole typical days, each of which is {_WEIGHT_OF_DAY}."
_KINDS_OF_DAY = {(WEEKDAY,): "weekday", (WEEKEND,): "weekend day"}


@attrs.frozen
class CalendarFacts:
    """What one `periods` transform made. `month_map` has each modeled month with the months that it stands for."""

    scope: str | None
    periods: Sequence[tuple[str, str]]
    month_map: Sequence[tuple[str, str]]
    leap_days: bool


def group_runs(runs: Sequence[Entry]) -> dict[tuple[str, ...], list[str]]:
    """The names of the runs, by their version, model, scale, output period and units."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for run in runs:
        units = [name_unit(run[key]) for key in ("mass_unit", "distance_unit") if run.get(key)]
        scale = ", ".join(_name_fact(run, key) for key in ("domain", "scale") if run.get(key))
        facts = (
            _name_fact(run, "version"),
            _name_fact(run, "models"),
            scale or _UNKNOWN,
            _name_fact(run, "time_step"),
            ", ".join(units) or _UNKNOWN,
        )
        name = str(run.get("run", _UNKNOWN))
        if replaced_runs := run.get("replaces"):
            name += f" (replaces run {in_words(map(str, replaced_runs))})"
        if run.get("rows") == 0:
            name += " (no emissions)"
        groups.setdefault(facts, []).append(name)
    return groups


def _name_fact(run: Entry, key: str) -> str:
    fact = str(run.get(key) or _UNKNOWN)
    return _WORDS.get(fact, fact)


def describe_weights(runs: Sequence[Entry], ledger: Sequence[LedgerLine]) -> dict[str, str]:
    """How a month's total is made of a row, for each output period that the runs have. Empty if none was weighted."""
    periods = {line.period.partition(" ")[0] for line in ledger} - {"SOURCE", "GIVEN"}
    if periods == {_AS_RUN}:
        return {}
    weights = {}
    for run in runs:
        step, models = str(run.get("time_step")), str(run.get("models") or "").lower()
        if step not in _WEIGHTS:
            continue
        may_be_nonroad_days = step == "WkPrt" and models != "onroad"
        if may_be_nonroad_days:
            weights[f"{_WORDS[step]}, nonroad"] = _NONROAD_WEIGHT
        if not (may_be_nonroad_days and models == "nonroad"):
            weights[_WORDS.get(step, step)] = _WEIGHTS[step]
    return weights


def describe_calendars(manifest: Entry, session: Session) -> list[CalendarFacts]:
    """The calendar of each read that has its own and that of the rest, and again for each output that differs."""
    cls = session.registry.all("transforms").get(_PERIODS)
    if cls is None or not manifest["runs"]:
        return []
    calendars = []
    for scope, options in _list_period_options(manifest):
        # The plugin is asked what the options mean, so that they are not read in two ways.
        values = {name: declaration.default for name, declaration in declarations(cls).items()}
        values |= {name: value["path"] if is_file(value) else value for name, value in options.items()}
        if calendar := getattr(configure(cls, {}, values, session.base), "calendar", None):
            periods = _describe_periods(calendar.periods)
            calendars.append(CalendarFacts(scope, periods, _invert_month_map(calendar.month_map), calendar.leap_days))
    return calendars


def _list_period_options(manifest: Entry) -> Iterator[tuple[str | None, Entry]]:
    steps = [step for step in manifest["options"]["steps"] if step["plugin"] == _PERIODS]
    job_steps = [step for step in steps if "output" not in step]
    paths = [output["path"] for output in manifest["outputs"]]
    steps_by_path = {path: [step for step in steps if is_for_output(step, path)] for path in paths}
    other_paths = [path for path in paths if not steps_by_path[path]]
    if other_paths == paths:
        yield from _list_options_by_read(job_steps, manifest)
        return
    groups = [(in_words(other_paths), job_steps)] if other_paths else []
    groups += [(path, [*job_steps, *own_steps]) for path, own_steps in steps_by_path.items() if own_steps]
    for outputs, group in groups:
        for read, options in _list_options_by_read(group, manifest):
            yield f"{read} in {outputs}" if read else outputs, options


def _list_options_by_read(steps: Sequence[Entry], manifest: Entry) -> Iterator[tuple[str | None, Entry]]:
    """Of two steps for the same reads, the later holds."""
    options_by_read = {step.get("source"): select_options(step) for step in steps}
    other_options = options_by_read.pop(None, manifest["options"]["plugins"].get(_PERIODS, {}))
    yield from options_by_read.items()
    sources = {str(run.get("source")) for run in manifest["runs"]}
    if any(not any(_is_of_read(source, str(places)) for places in options_by_read) for source in sources):
        yield "any other source" if options_by_read else None, other_options


def _is_of_read(source: str, places: str) -> bool:
    return any(
        source == place or fnmatchcase(source, place) or source.startswith(f"{place}/")
        for place in (places, *places.split(", "))
    )


def _describe_periods(periods: Sequence[Any]) -> list[tuple[str, str]]:
    """The twelve months take one line."""
    meanings = {period.code: _describe_period(period) for period in periods}
    if not meanings.keys() >= set(MONTH_CODES):
        return [(period_name(code), meaning) for code, meaning in meanings.items()]
    others = [(period_name(code), meaning) for code, meaning in meanings.items() if code not in MONTH_CODES]
    return [*others, ("Monthly", "The total of each of the twelve months.")]


def _describe_period(period: Any) -> str:
    months = _name_months(period.months)
    if not period.is_mean:
        return f"The total of {months}."
    return f"The mean {_KINDS_OF_DAY.get(tuple(period.days), 'day')} of {months}. Each month counts by its days."


def _name_months(months: Sequence[int]) -> str:
    names = [MONTH_NAMES[month - 1] for month in months]
    is_span = len(months) > 2 and list(months) == list(range(months[0], months[-1] + 1))
    return f"{names[0]} to {names[-1]}" if is_span else in_words(names)


def _invert_month_map(month_map: Mapping[int, int]) -> list[tuple[str, str]]:
    return [
        (MONTH_NAMES[modeled - 1], _name_months(sorted(month for month in month_map if month_map[month] == modeled)))
        for modeled in sorted(set(month_map.values()))
    ]
