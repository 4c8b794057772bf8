"""What `moves-etl init --template project` writes: one pipeline for onroad, nonroad and nonpoint sources."""

from pathlib import Path

from moves_etl import Context, Template

_PIPELINE = """\
# Run with: moves-etl run pipeline.toml
# Paths start at this file's folder. ${{NAME}} reads an environment variable.
version = 1
reports = ["report.html"]

# MOVES output: a folder, a file, a pattern, or a URL such as "mysql://moves@localhost/my_output".
[[read]]
source = "{onroad}"

# A read may have transforms of its own.
# [[read.transform]]
# plugin = "adjust"
# table = "credits.csv"

[[read]]
source = "{nonroad}"

# Nonpoint activity, times its factors.
[[read]]
source = "fuel.csv"
factors = "factors.csv"
year = 2023

# A finished inventory: a table, a workbook, an FF10 file or a submission.
[[read]]
source = "coatings.csv"

# This gives nei-onroad.zip, nei-nonroad.zip and nei-nonpoint.zip.
[[write]]
path = "nei.zip"
user_id = "{user}"
program_system_code = "{agency}"

[[write]]
path = "sectors.csv"
summary = {{ by = ["category"], measures = ["VOC", "NOX"] }}
"""
_SYNTHETIC_TABLES = {
    "fuel.csv": """\
county,scc,activity,activity_unit,material
36023,2104006000,900,E6FT3,Natural Gas
36109,2104006000,2100,E6FT3,Natural Gas
""",
    "factors.csv": """\
scc,pollutant,factor,factor_unit
2104006000,NOX,90,LB/E6FT3
2104006000,VOC,5,LB/E6FT3
""",
    "coatings.csv": """\
county,scc,year,period,pollutant,emissions,unit,method,activity,activity_unit,activity_type,material
36023,2401001000,2023,A,VOC,55,TON,8,46000,EACH,E,762
36109,2401001000,2023,A,VOC,120,TON,8,102000,EACH,E,762
""",
}


class Project(Template):
    """A pipeline file for onroad, nonroad and nonpoint sources together, to fill in."""

    name = "project"

    def write(self, folder: Path, context: Context) -> str:
        text = _PIPELINE.format(onroad="onroad/*", nonroad="nonroad/*", user="${EIS_USER}", agency="${EIS_AGENCY}")
        (folder / "pipeline.toml").write_text(text, encoding="utf-8")
        return "Put your sources, year, user ID and agency code in it, then: moves-etl run {folder}/pipeline.toml"


class ProjectDemo(Template):
    """That pipeline file, with synthetic sources for it."""

    name = "project-demo"

    def write(self, folder: Path, context: Context) -> str:
        from moves_etl_movesdb.demo import write_demo, write_nonroad_demo

        write_demo(folder / "onroad.sqlite")
        write_nonroad_demo(folder / "nonroad.sqlite")
        pipeline = _PIPELINE.format(onroad="onroad.sqlite", nonroad="nonroad.sqlite", user="demo", agency="NYDEC")
        for name, text in {"pipeline.toml": pipeline, **_SYNTHETIC_TABLES}.items():
            (folder / name).write_text(text, encoding="utf-8")
        return "The numbers are synthetic. Next: moves-etl run {folder}/pipeline.toml"
