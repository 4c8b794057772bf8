"""The review page in a real browser."""

import shutil

import pytest

import moves_etl
from tests.publish.agency import Agency
from tests.support import WHOLE, csv_folder, emission, miles

HOSTILE = "</script></td><img src=x onerror=alert(1)><script>alert(2)</script>{{7*7}}"
COUNTIES = (36001, 36003, 36005, 36007, 36009, 36109)
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed (Debian: apt-get install chromium)")
    folder = tmp_path_factory.mktemp("page")
    rows = [emission(1200 if c == 36109 else 900, countyID=c, pollutantID=p) for c in COUNTIES for p in (2, 3)]
    activity = [miles(1e8, countyID=county) for county in COUNTIES]
    source = csv_folder(folder / "db", rows, activity, errors=[(1, f"Warning: {HOSTILE}")])
    moves_etl.convert(source, folder / "a.csv", reports=folder / "r.html")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--no-sandbox"])
        yield browser.new_page(), (folder / "r.html").as_uri()
        browser.close()


@pytest.fixture
def page(opened):
    """Every test also shows that the page asks for nothing and logs nothing."""
    page, address = opened
    events = []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: events.append(request.url))
    page.goto(address)
    yield page
    assert events == [address]


def test_hostile_text_stays_text(page):
    assert HOSTILE in page.inner_text("#finding-rows")
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)


def test_findings_are_searched_by_name_and_by_check(page):
    shown = page.locator("#finding-rows tbody tr:visible")
    everything = shown.count()
    page.fill("#findings input", "TOMPKINS")
    assert 0 < shown.count() < everything
    assert all("36109" in text for text in shown.all_inner_texts())
    page.click("a[data-check='moves.source-types']")
    assert shown.count() >= len(COUNTIES)
    assert all("moves.source-types" in text for text in shown.all_inner_texts())


def test_a_pollutant_is_chosen_and_its_outlier_marked(page):
    page.select_option("select", "Carbon Monoxide (CO)")
    assert page.inner_text(".panel:visible").startswith("Carbon Monoxide (CO), Annual: 5,700.00 short tons")
    assert page.locator(".panel:visible circle").all_text_contents() == ["Tompkins, NY (36109): 10.89"]


def test_amounts_sort_as_numbers(page):
    for first in ("Tompkins", "Albany"):
        page.click("#county-rows th.n")
        assert page.inner_text("#county-rows tbody tr").startswith(first)


def test_it_fits_a_phone_and_prints_whole_tables(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert page.locator("#findings .scroll").evaluate("box => box.scrollHeight <= box.clientHeight")
    page.emulate_media(media="screen")


def test_a_waterfall_is_chosen_and_its_bars_follow_each_other(opened, tmp_path):
    agency = Agency.create(tmp_path)
    for tons, driven in ((100, 1e8), (99, 1.1e8)):  # 9.5 tons more by the miles, and 10.5 fewer by the rate
        rows = [emission(tons, pollutantID=pollutant, **WHOLE) for pollutant in (2, 3)]
        shutil.rmtree(tmp_path / "runs")
        csv_folder(tmp_path / "runs" / "36109", rows, [miles(driven)])
        moves_etl.run(agency.pipeline)
    page = opened[0].context.browser.new_page(viewport={"width": 360, "height": 700})
    page.goto((agency.latest() / "report.html").as_uri())
    page.select_option("#causes select", "CO, Annual")
    assert page.inner_text(".waterfall:visible").startswith("Carbon Monoxide (CO), Annual: from 100.000 to 99.0000")
    up, down, whole = (
        page.locator(f".waterfall:visible rect.{name}").bounding_box() for name in ("up", "down", "whole")
    )
    assert up["x"] + up["width"] == pytest.approx(down["x"] + down["width"], abs=1)
    assert (whole["x"], whole["x"] + whole["width"]) == pytest.approx((down["x"], up["x"]), abs=1)
    assert up["width"] / down["width"] == pytest.approx(9.5 / 10.5, abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
