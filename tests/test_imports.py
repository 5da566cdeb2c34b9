"""A package is entered through its `__init__`. `lint-imports` checks the imports' direction."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def trespasses(module, source):
    """The imports of a private module that belongs to no package round `module`."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = module.split(".")[: -node.level] if node.level else []
            names = [".".join(filter(None, [*base, node.module, a.name])) for a in node.names]
        for name in names:
            owner, is_private, _ = name.partition("._")
            is_ours = owner.split(".")[0] in ("jaxsoc", "calibration")
            if is_private and is_ours and not module.startswith(f"{owner}."):
                yield f"{module}: {name}"


@pytest.mark.parametrize("package", ["jaxsoc", "calibration"])
def test_no_module_reaches_into_another_package(package):
    paths = list((ROOT / package).rglob("*.py"))
    modules = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    sources = (path.read_text(encoding="utf-8") for path in paths)
    assert paths and [line for lines in map(trespasses, modules, sources) for line in lines] == []


@pytest.mark.parametrize(
    "line",
    [
        "import jaxsoc.data._clock",
        "from jaxsoc.data import _clock",
        "from ..data._clock import x",
    ],
)
def test_the_check_finds_every_spelling(line):
    assert list(trespasses("jaxsoc.cli._import", line))
    assert not list(trespasses("jaxsoc.data._options", line))
