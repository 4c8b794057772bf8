"""What `moves-etl init` writes: a pipeline file, and for the demo a synthetic database."""

from pathlib import Path

from moves_etl import Context, Template

_PIPELINE = """\
# Run with: moves-etl run pipeline.toml
# Paths start at this file's folder. ${{NAME}} reads an environment variable.
version = 1
reports = ["report.json"]

[[read]]
# A folder, a file, a pattern such as "runs/*", or a URL such as "mysql://moves@localhost/my_output".
source = "{source}"

# Uncomment for more than the year's totals. `moves-etl plugins` lists the other transforms.
# [[transform]]
# plugin = "periods"
# periods = ["annual", "monthly"]

[check]
# waive = {{ "moves.default-scale" = "Screening run" }}

[[write]]
plugin = "eis"
path = "onroad.zip"
user_id = "{user}"
program_system_code = "{agency}"

[[write]]
path = "onroad.csv"
"""


class Pipeline(Template):
    """A pipeline file to fill in."""

    name = "pipeline"

    def write(self, folder: Path, context: Context) -> str:
        text = _PIPELINE.format(source="runs/*", user="${EIS_USER}", agency="${EIS_AGENCY}")
        (folder / "pipeline.toml").write_text(text, encoding="utf-8")
        return "Put your source, user ID and agency code in it, then: moves-etl run {folder}/pipeline.toml"


class Demo(Template):
    """A pipeline file and a synthetic MOVES database for it."""

    name = "demo"

    def write(self, folder: Path, context: Context) -> str:
        from moves_etl_movesdb.demo import write_demo

        write_demo(folder / "synthetic_out.sqlite")
        text = _PIPELINE.format(source="synthetic_out.sqlite", user="demo", agency="NYDEC")
        (folder / "pipeline.toml").write_text(text, encoding="utf-8")
        return "The numbers are synthetic. Next: moves-etl run {folder}/pipeline.toml"


class DemoYears(Template):
    """Synthetic MOVES databases of three years, to try a conformity test."""

    name = "demo-years"

    def write(self, folder: Path, context: Context) -> str:
        from moves_etl_movesdb.demo import write_demo

        for year in (2023, 2030, 2040):
            write_demo(folder / f"synthetic_{year}.sqlite", year)
        return 'The numbers are synthetic. Next: moves-etl summary "{folder}/*" --across year'
