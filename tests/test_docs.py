import re
from pathlib import Path

from docs.generate import pages

ROOT = Path(__file__).parents[1]


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run: python -m docs.generate"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    manual = sorted((ROOT / "docs").glob("*.md"))
    links = {
        page: {(page.parent / link).resolve() for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))}
        for page in [ROOT / "README.md", *manual]
    }
    assert [target for targets in links.values() for target in targets if not target.exists()] == []
    assert set(manual) <= links[ROOT / "README.md"]
