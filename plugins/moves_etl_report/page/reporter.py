"""Fills the page's templates."""

import base64
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from moves_etl import Context, Report, Reporter
from moves_etl.domain.pollutants import pollutant_order
from moves_etl_report.verdict import (
    by_county,
    cut_short,
    dated_period,
    earlier_waivers,
    identity,
    of_inputs,
    printable,
    verdict,
    waiver_text,
    worst_first,
)

if TYPE_CHECKING:
    from jinja2 import Environment

T = TypeVar("T")
_FOLDER = Path(__file__).parent
_MOST_FINDINGS, _FEWEST_OF_A_CHECK = 1500, 10


class PageReporter(Reporter):
    """A page for review: the verdict, what to fix, totals, charts, changes, the ledger and the findings."""

    name = "html-report"
    endings = (".html",)

    def write(self, report: Report, path: Path, context: Context) -> None:
        from polars.exceptions import PanicException

        from moves_etl_report.page.changes import changes_of
        from moves_etl_report.page.figures import figures_of
        from moves_etl_report.page.names import Names, names_from, period_order
        from moves_etl_report.page.sums import sums_of

        faults = []

        def attempt(part: str, make: Callable[[], T]) -> T | None:
            """Data that is wrong enough to break a chart is when the findings are needed most."""
            try:
                return make()
            except (Exception, PanicException) as error:
                faults.append(f"The {part} could not be shown ({type(error).__name__}). The findings are not affected.")
                return None

        templates = _templates()
        names = attempt("names", lambda: names_from(context)) or Names()
        sums = attempt("totals", lambda: sums_of(context.result, report))
        figures = attempt("charts", lambda: figures_of(sums, report, names, context.noted("months"))) if sums else None
        changes = attempt("changes", lambda: changes_of(report, context))
        values = {"report": report, "names": names, "figures": figures, "changes": changes}

        def section(name: str, wanted: object) -> str | None:
            return attempt(name, lambda: templates.get_template(f"{name}.html").render(values)) if wanted else None

        sections = {name: section(name, figures and figures.totals) for name in ("headlines", "figures")}
        sections["changes"] = section("changes", changes)
        style, script = ((_FOLDER / name).read_text(encoding="utf-8") for name in ("page.css", "page.js"))
        checks = worst_first(report)
        page = templates.get_template("page.html").render(
            values,
            verdict=verdict(report),
            identity=identity(report),
            earlier_waivers=earlier_waivers(report),
            checks=checks,
            failures=report.failures,
            of_inputs=of_inputs(report),
            counties=by_county(report) if of_inputs(report) else [],
            cut_short=cut_short(report),
            findings=_listed(checks),
            ledger=sorted(
                report.ledger,
                key=lambda x: (period_order(dated_period(x)), x.unit != "TON", pollutant_order(x.pollutant)),
            ),
            sections=sections,
            faults=faults,
            style=style,
            script=script,
            policy=f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
            "img-src data:; base-uri 'none'; form-action 'none'",
        )
        path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


def _listed(checks: list[Any]) -> list[tuple[Any, Any]]:
    """The findings that the page has room for, shared out so that a flood from one check hides no other."""
    share = max(_FEWEST_OF_A_CHECK, _MOST_FINDINGS // max(1, sum(bool(check.findings) for check in checks)))
    return [(check, finding) for check in checks for finding in check.findings[:share]]


def _with_code(text: str) -> str:
    """Messages put a command or a name in backticks."""
    from markupsafe import Markup

    if "`" not in text:
        return text
    parts = enumerate(re.split(r"`([^`]+)`", text))
    return Markup().join(Markup("<code>{}</code>").format(part) if number % 2 else part for number, part in parts)


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _templates() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    from moves_etl_report.page import figures, names, rates

    templates = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: "" if value is None else _with_code(printable(value)) if type(value) is str else value,
    )
    templates.filters.update(
        number=names.number,
        percent=names.percent,
        counted=names.counted,
        period=names.period_name,
        dated=dated_period,
        unit=names.unit_name,
        scc=names.scc_words,
        waivers=waiver_text,
        basename=lambda path: re.split(r"[\\/]", path)[-1],
    )
    templates.globals.update(rule=rates, limits=figures)
    return templates
