"""`moves-etl prepare`: each of its own flags sets the option of the same name of the transform or the RunSpecs."""

from typing import Any

import click

from moves_etl import job_command


@job_command(
    "prepare", flags=["moves-version", "profile", "jurisdiction", "codes", "columns"], writer_flags=["runspecs"]
)
@click.option("--year", required=True, metavar="YEAR", help="The year to prepare.")
@click.option("--links", metavar="FILE", help="A table of link, county, road_type, length, period, volume and speed.")
@click.option("--hours", metavar="FILE", help="A table of period, hour (1 to 24) and optionally share.")
@click.option("--registrations", metavar="FILE", help="A table of county, source_type, model_year, count and any fuel.")
@click.option("--vmt", metavar="FILE", help="A table of county, vehicle_class or source_type, and vmt or daily_vmt.")
@click.option("--crosswalk", metavar="FILE", help="A table of column, from and to: your codes as MOVES's.")
@click.option("--skip-other-counties", is_flag=True, help="Leave out the rows of counties that the base does not have.")
@click.option("--runspecs", metavar="FOLDER", help="Also write a RunSpec for each county, and scripts that run them.")
@click.option("--preset", multiple=True, metavar="NAME,...", help="What the runs are for: nei, ozone, pm or ghg.")
@click.option("--template", metavar="FILE", help="A RunSpec of your own, in place of a preset.")
def prepare(preset: tuple[str, ...], template: str | None, **flags: Any) -> dict[str, Any]:
    """Make county inputs for MOVES from your own links, registrations and VMT.

    The SOURCE is the base: county inputs in any form, such as the last NEI's CDBs. Each table that you give replaces
    what it determines, and the rest is carried to the year. Write a workbook (.xlsx), a script (.sql) or to a server.

    \b
    moves-etl prepare cdbs/* --year 2023 --links links.csv --hours hours.csv -o inputs.xlsx
    moves-etl prepare base.xlsx --year 2023 --registrations fleet.csv --vmt vmt.csv --runspecs specs -o inputs.xlsx
    """
    settings = {f"prepare.{name}": value for name, value in flags.items()}
    settings |= {"runspecs.preset": ",".join(preset), "runspecs.template": template}
    return {name: value for name, value in settings.items() if value}
