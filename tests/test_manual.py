"""The manual's examples and the notebooks run, and its links and generated pages are right."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import jaxsoc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Their programs repay optimising.
RUN_LONG = ("README.md", "docs/desk/live.md", "docs/paper/start.md")


def examples(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def example_page(page):
    name = page.relative_to(ROOT).as_posix()
    return pytest.param(page, marks=[] if name in RUN_LONG else [pytest.mark.unoptimised], id=name)


@pytest.mark.parametrize("page", [example_page(page) for page in PAGES if examples(page)])
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxsoc.copy_examples()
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


def test_the_pages_that_the_source_and_the_notebooks_name_exist():
    folders = ("jaxsoc", "calibration", "benchmarks", "examples", "notebooks")
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    for path in paths:
        if path.suffix in (".py", ".toml", ".ipynb"):
            for name in re.findall(r"docs/[\w/]+\.md", path.read_text(encoding="utf-8")):
                assert (ROOT / name).exists(), f"{path.name}: {name}"


def test_the_generated_pages_are_fresh():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]():
        assert path.read_text(encoding="utf-8") == text, "run python docs/generate.py"
