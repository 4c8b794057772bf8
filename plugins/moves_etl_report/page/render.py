"""Fills the page's templates."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import polars as pl
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from polars.exceptions import PanicException

from moves_etl import CheckResult, Context, Finding, LedgerLine, MovesEtlError, Report
from moves_etl.domain.names import Names, needs_name, period_label, scc_class, scc_fuel
from moves_etl.domain.pollutants import pollutant_order
from moves_etl.domain.wording import count_of, printable
from moves_etl_report.page import figures, formats, rates
from moves_etl_report.page.causes import arrange_causes
from moves_etl_report.page.changes import find_changes
from moves_etl_report.page.distributions import arrange_distributions
from moves_etl_report.page.sums import dated_period_order, sum_result
from moves_etl_report.verdict import (
    describe_earlier_waivers,
    describe_job,
    describe_waivers,
    group_findings_by_county,
    is_of_county_inputs,
    join_period_and_year,
    sort_checks,
    state_verdict,
    warn_of_unlisted_counties,
)

T = TypeVar("T")
_FOLDER = Path(__file__).parent
_MOST_FINDINGS, _FEWEST_OF_A_CHECK = 1500, 10


class _Faults:
    """The parts of the page that could not be made. Data that breaks a chart is when the findings are needed most."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def attempt(self, part: str, make: Callable[..., T], *arguments: object) -> T | None:
        try:
            return make(*arguments)
        except (Exception, PanicException) as error:
            cause = type(error).__name__
            self.messages.append(f"The {part} could not be shown ({cause}). The findings are not affected.")
            return None


def render_page(report: Report, context: Context) -> str:
    faults = _Faults()
    names = faults.attempt("names", _load_names, context) or Names.load()
    sections = _render_sections(report, context, names, faults)
    style = (_FOLDER / "page.css").read_text(encoding="utf-8")
    script = (_FOLDER / "page.js").read_text(encoding="utf-8")
    checks = sort_checks(report)
    findings = _choose_findings(checks)
    values = {
        "report": report,
        "names": names,
        "verdict": state_verdict(report),
        "identity": describe_job(report),
        "earlier_waivers": describe_earlier_waivers(report),
        "checks": checks,
        "failures": report.failures,
        "of_inputs": is_of_county_inputs(report),
        "counties": group_findings_by_county(report) if is_of_county_inputs(report) else [],
        "unlisted_counties": warn_of_unlisted_counties(report),
        "findings": findings,
        "scc_names": _describe_sccs(finding.scc for _, finding in findings),
        "ledger": sorted(report.ledger, key=_ledger_order),
        "sections": sections,
        "faults": faults.messages,
        "style": style,
        "script": script,
        "policy": _write_security_policy(style, script),
    }
    return _render("page.html", values)


def _load_names(context: Context) -> Names:
    try:
        return Names.load(context)
    except MovesEtlError:  # an imported code list may be what stopped the job
        return Names.load()


def _render_sections(report: Report, context: Context, names: Names, faults: _Faults) -> dict[str, str | None]:
    """The HTML of the sections that show amounts. One that has nothing to show, or fails, is None."""
    sums = faults.attempt("totals", sum_result, context.result, report)
    arranged = None
    if sums:
        arranged = faults.attempt(
            "charts", lambda: figures.arrange_figures(sums, report, names, context.noted("months"))
        )
    changes = faults.attempt("changes", find_changes, report, context)
    values = {"report": report, "names": names, "figures": arranged, "changes": changes}
    sections: dict[str, str | None] = dict.fromkeys(("headlines", "figures", "changes", "causes", "distributions"))
    if arranged and arranged.totals:
        sections["headlines"] = faults.attempt("headlines", _render, "headlines.html", values)
        sections["figures"] = faults.attempt("figures", _render, "figures.html", values)
    if changes:
        scc_names = _describe_sccs(cell["scc"] for cell in changes.cells)
        sections["changes"] = faults.attempt("changes", _render, "changes.html", {**values, "scc_names": scc_names})
    if causes := faults.attempt("causes", arrange_causes, report, context, names):
        sections["causes"] = faults.attempt("causes", _render, "causes.html", {**values, "causes": causes})
    if distributions := faults.attempt("charts", arrange_distributions, context, names):
        shown = {"distributions": distributions}
        sections["distributions"] = faults.attempt("charts", _render, "distributions.html", shown)
    return sections


def _choose_findings(checks: Sequence[CheckResult]) -> list[tuple[CheckResult, Finding]]:
    """The findings that the page has room for, shared out so that a flood from one check hides no other."""
    checks = [check for check in checks if check.findings]
    if not checks:
        return []
    most_of_a_check = max(_FEWEST_OF_A_CHECK, _MOST_FINDINGS // len(checks))
    return [(check, finding) for check in checks for finding in check.findings[:most_of_a_check]]


def _describe_sccs(sccs: Iterable[str | None]) -> dict[str, str]:
    """Each SCC's class and fuel, such as `School buses, Diesel`."""
    codes = {printable(scc): scc for scc in sccs if scc}  # Polars takes no text with a stray byte
    if not codes:
        return {}
    scc = pl.col("scc")
    description = pl.concat_str(scc_class(scc), scc_fuel(scc), separator=", ", ignore_nulls=True)
    descriptions = pl.DataFrame({"scc": list(codes)}).select(description).to_series()
    return dict(zip(codes.values(), descriptions, strict=True))


def _ledger_order(line: LedgerLine) -> tuple[Any, ...]:
    return dated_period_order(join_period_and_year(line)), line.unit != "TON", pollutant_order(line.pollutant)


def _write_security_policy(style: str, script: str) -> str:
    """A Content-Security-Policy that lets the page run its own style and script, and nothing else."""
    return (
        f"default-src 'none'; style-src '{_hash_text(style)}'; script-src '{_hash_text(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )


def _hash_text(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _render(template: str, values: Mapping[str, Any]) -> str:
    return _load_templates().get_template(template).render(values)


@cache
def _load_templates() -> Environment:
    """Kept for the life of the process: to compile the templates takes longer than to fill them."""
    templates = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=formats.format_value,
    )
    templates.filters.update(
        number=formats.format_number,
        percent=formats.format_change,
        unit=formats.format_unit,
        basename=formats.strip_folders,
        name_toxics=formats.name_toxics,
        counted=count_of,
        period=period_label,
        dated=join_period_and_year,
        waivers=describe_waivers,
    )
    templates.globals.update(rule=rates, limits=figures, needs_name=needs_name)
    return templates
