"""A summary as one web page with charts."""

from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from moves_etl import Dataset
from moves_etl_summary.forms.captions import Captions
from moves_etl_summary.forms.charts import make_charts
from moves_etl_summary.forms.grid import Grid

_MOST_CHARTS, _MOST_ROWS = 24, 5000


def write_page(summary: Dataset, grid: Grid, captions: Captions, path: Path) -> None:
    page = _load_template().render(
        captions=captions, grid=grid, charts=make_charts(summary), most_charts=_MOST_CHARTS, most_rows=_MOST_ROWS
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")


@cache
def _load_template() -> Template:
    loader = FileSystemLoader(Path(__file__).parent)
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return templates.get_template("page.html")
