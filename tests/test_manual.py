"""The manual's examples and the notebooks run, and its links and reference are complete."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import calibration
import jaxsoc
from jaxsoc._scenario import KEYS
from jaxsoc.cli import _COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_LONG = ("README.md", "live.md", "calibration.md")  # Their programs repay optimising.


def examples(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def example_page(page):
    marks = [] if page.name in RUN_LONG else [pytest.mark.unoptimised]
    return pytest.param(page, marks=marks, id=page.name)


@pytest.mark.parametrize("page", [example_page(page) for page in PAGES if examples(page)])
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in examples(page):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8").lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def test_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    modules = (jaxsoc, jaxsoc.data, jaxsoc.report, jaxsoc.studies, jaxsoc.model, calibration)
    names = [name for module in modules for name in module.__all__]
    names += [key for tables in KEYS.values() for keys in tables.values() for key in keys]
    names += list(_COMMANDS)
    assert [name for name in names if not re.search(rf"`(jaxsoc[ .])?{name}\b", text)] == []
