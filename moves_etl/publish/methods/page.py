"""Fills the page's template."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from moves_etl.domain.wording import count_of, printable
from moves_etl.errors import redact
from moves_etl.host.session import Session
from moves_etl.model.report import Report
from moves_etl.model.report_wording import LEDGER_HEADINGS, name_outcome, state_verdict
from moves_etl.model.shapes import Shape
from moves_etl.pipeline.attribution import describe_giver
from moves_etl.publish.manifest import list_files
from moves_etl.publish.methods import ledger, runs, steps
from moves_etl.tables.files.fingerprints import sha256
from moves_etl.tables.source import is_url

if TYPE_CHECKING:
    from jinja2 import Template


def choose_page_name(draft: Path) -> str:
    """`methods.html`, unless one of the job's own outputs has that name."""
    taken_names = {path.name.lower() for path in draft.iterdir()}
    names = ("methods.html" if number == 1 else f"methods-{number}.html" for number in count(1))
    return next(name for name in names if name not in taken_names)


def render_methods(
    draft: Path, manifest: Mapping[str, Any], report: Report, session: Session, shapes: Sequence[Shape]
) -> str:
    """`draft` holds the outputs, and `shapes` are those of the sources as they were read."""
    job_steps = steps.JobSteps(manifest, session)
    standard_steps, added_steps = job_steps.list_transforms(shapes)
    written_lines = [line for output in report.outputs for line in output.ledger]
    outcomes = [(name_outcome(check, report), check) for check in report.checks]
    return _load_template().render(
        name=draft.name,
        manifest=manifest,
        report=report,
        pipeline=Path(report.pipeline or "").name,
        verdict=state_verdict(report),
        source_groups=job_steps.group_sources(),
        run_groups=runs.group_runs(manifest["runs"]),
        weights=runs.describe_weights(manifest["runs"], [*report.ledger, *written_lines]),
        calendars=runs.describe_calendars(manifest, session),
        standard_steps=standard_steps,
        added_steps=added_steps,
        writers=job_steps.list_writers(),
        other_settings=job_steps.list_other_settings(),
        ledgers=ledger.describe_ledgers(report, job_steps.list_summaries()),
        ledger_headings=LEDGER_HEADINGS,
        check_names={check.id: check.name for check in report.checks},
        open_checks=[(outcome, check) for outcome, check in outcomes if outcome in ("failed", "warned", "not checked")],
        outputs=list(_list_outputs(draft, manifest)),
    )


def _list_outputs(draft: Path, manifest: Mapping[str, Any]) -> Iterator[tuple[str, str, str | None]]:
    """Each file with its writer and its hash. A folder gives its files, and a database has no hash."""
    for output in manifest["outputs"]:
        path, writer = output["path"], output["writer"]
        if "sha256" in output or is_url(path):
            yield path, writer, output.get("sha256")
        else:
            yield from ((f"{path}/{name}", writer, sha256(draft / path / name)) for name in list_files(draft / path))


@cache
def _load_template() -> Template:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_clean_text,
        trim_blocks=True,
    )
    environment.filters |= {"counted": count_of, "giver": describe_giver}
    return environment.get_template("page.html")


def _clean_text(value: object) -> object:
    """Markup, which a macro gives, was cleaned piece by piece."""
    return value if hasattr(value, "__html__") else printable(redact(str(value)))
