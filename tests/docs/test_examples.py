"""Run the Python examples of the README and of each page of the manual."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(text_of(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, real_data, tmp_path, monkeypatch):
    examples = EXAMPLE.findall(text_of(page))
    for name in set(re.findall(r'read_csv\(\s*"(\w+\.csv)"', "".join(examples))):
        (tmp_path / name).symlink_to(real_data(name).resolve())
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in examples:
        exec(compile(example, str(page), "exec"), namespace)


def test_the_links_lead_somewhere():
    link = re.compile(r"\]\((?!https?:|#)([^)#\s]+)")
    targets = [p.parent / x for p in PAGES for x in link.findall(EXAMPLE.sub("", text_of(p)))]
    assert len(targets) > len(PAGES)
    assert [x for x in targets if not x.exists()] == []


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in text_of(PAGES[0])] == []
