"""Summary tables for conformity, SIP and greenhouse-gas reports, and emission factors."""

from __future__ import annotations

from typing import TYPE_CHECKING

from moves_etl import hookimpl

if TYPE_CHECKING:
    import click

    from moves_etl import Check, Shape, Transform, Writer


@hookimpl
def register_commands() -> list[click.Command]:
    from moves_etl_summary.command import summary

    return [summary]


@hookimpl
def register_transforms() -> list[type[Transform]]:
    from moves_etl_summary.transform import Summary

    return [Summary]


@hookimpl
def register_shapes() -> list[Shape]:
    from moves_etl_summary.shape import SUMMARY

    return [SUMMARY]


@hookimpl
def register_checks() -> list[Check]:
    from moves_etl_summary import checks
    from moves_etl_summary.planning import checks as planning_checks

    return [*checks.CHECKS, *planning_checks.CHECKS]


@hookimpl
def register_writers() -> list[type[Writer]]:
    from moves_etl_summary.forms.writers import ExcelSummary, HtmlSummary, TextSummary

    return [TextSummary, ExcelSummary, HtmlSummary]
