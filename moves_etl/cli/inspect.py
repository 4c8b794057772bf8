from collections.abc import Iterator, Mapping
from typing import Any

import click

from moves_etl.cli.flags import echo_json, job_flags, job_of, json_flag, source_flag
from moves_etl.cli.terminal import describe, progress_bars, with_findings

SHOWN_ITEMS = 30


@click.command("inspect")
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@json_flag
@source_flag
@job_flags
def command(sources: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Show what a source holds, and whether it can become a submission."""
    from moves_etl.pipeline.inspection import inspect

    with progress_bars(flags["quiet"]) as progress:
        inspection = inspect(job_of(sources, "inspect", flags), progress)
    if as_json:
        echo_json(inspection.to_dict())
        return
    click.echo("\n".join(_lines({"sources": list(inspection.report.sources), **inspection.contents})))
    click.echo()
    for text in describe(with_findings(inspection.report)):
        click.echo(text)
    for refusal in inspection.refusals:
        click.secho(refusal, fg="red")
    verdict = "can become a submission." if inspection.ready else "cannot become a submission as it is."
    click.secho(f"This source {verdict}", bold=True)


def _lines(facts: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        title = name.replace("_", " ").capitalize()
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            for item in value[:SHOWN_ITEMS]:
                (first, label), *rest = item.items()
                yield f"{indent}{first.capitalize()} {label}"
                yield from _lines(dict(rest), indent + "  ")
            if len(value) > SHOWN_ITEMS:
                yield f"{indent}... and {len(value) - SHOWN_ITEMS} more {name}; --json lists them."
        else:
            yield f"{indent}{title:<{width}}  {_words(value)}"


def _words(value: Any) -> str:
    if not isinstance(value, list):
        return "unknown" if value is None else str(value)
    more = f", ... ({len(value)} in all)" if len(value) > SHOWN_ITEMS else ""
    return ", ".join(map(str, value[:SHOWN_ITEMS])) + more or "none"
