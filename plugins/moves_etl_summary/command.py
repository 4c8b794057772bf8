"""`moves-etl summary`: each of its own flags sets the option of the same name of the transform."""

from typing import Any

import click

from moves_etl import job_command


@job_command("summary", prints=".txt")
@click.option("--by", multiple=True, metavar="COLUMN,...", help="Such as county, area, year, source_type or sector.")
@click.option(
    "--measures",
    multiple=True,
    metavar="NAME,...",
    help="Pollutants by code, name or MOVES ID; CO2E, energy, gallons, vmt, population, starts, hours, hotelling, "
    "speed. By default the criteria pollutants and vmt.",
)
@click.option("--across", metavar="COLUMN", help="Give each value of this column, or of scenario, its own column.")
@click.option("--unit", metavar="UNIT", help="ton (the default), tonne, kg, lb or g.")
@click.option("--per", metavar="ACTIVITY", help="Emission factors: per mile, hour, vehicle, start or hp-hr.")
@click.option("--gwp", multiple=True, metavar="GAS=N,...", help="Warming potentials for CO2E, as CH4=28,N2O=265.")
@click.option("--areas", metavar="FILE", help="A table of county, area and, for part of a county, fraction.")
@click.option(
    "--baseline", multiple=True, metavar="NAME", help="The scenario or the year to compare with, or one of each."
)
@click.option("--budget", metavar="FILE", help="A table of area, year, pollutant, budget and unit. Exit 1 if exceeded.")
@click.option(
    "--test", multiple=True, metavar="baseline", help="Hold each year to --baseline. Exit 1 if it is greater."
)
@click.option("--less-than", is_flag=True, help="With --test baseline: equal emissions fail too.")
@click.option(
    "--years", multiple=True, metavar="YEAR,...", help="The years to show. One between two runs is interpolated."
)
@click.option("--credits", metavar="FILE", help="A table of area or county, year, pollutant, measure, credit and unit.")
@click.option("--day-factors", metavar="FILE", help="A table of scc, period and factor, to make days of annual tons.")
@click.option("--growth", metavar="FILE", help="A table of scc, year and factor, to project a base year to --years.")
@click.option("--digits", metavar="N", help="How many decimals a report shows.")
@click.option("--title", metavar="TEXT", help="The title of the printed table, the sheet and the page.")
def summary(**flags: Any) -> dict[str, Any]:
    """Make a table of emissions, activity or emission factors.

    Write it as .xlsx, .html or .txt for a report, or as .csv, .parquet or a database for further work.

    \b
    moves-etl summary runs/* --by "county,source_type" -o inventory.xlsx
    moves-etl summary runs/* --periods ozone-day --areas areas.csv --budget budgets.csv
    moves-etl summary runs/* --periods ozone-day --test baseline --baseline 2017
    moves-etl summary runs/* --measures "CO2E,energy" --unit tonne --by fuel_type
    moves-etl summary runs/* --per mile --by vehicle_class
    """
    settings = {"periods.periods": "annual", "summary.by": ""}
    for name, value in flags.items():
        if value:
            settings[f"summary.{name}"] = ",".join(value) if isinstance(value, tuple) else value
    return settings
