"""Whatever is public says what it is, in a sentence."""

import functools
import importlib
import inspect
import re
from collections.abc import Iterator

import pytest

PACKAGES = (
    "jaxsoc",
    "jaxsoc.data",
    "jaxsoc.model",
    "jaxsoc.report",
    "jaxsoc.trading.studies",
    "calibration",
)
SENTENCE = re.compile(r"[A-Z]\S*( \S+){3,}\.")
MEMBERS = (property, functools.cached_property, staticmethod, classmethod)


def docstrings(package: str) -> Iterator[tuple[str, str | None]]:
    """As written: `inspect.getdoc` would fill a gap with a base class's words."""
    module = importlib.import_module(package)
    yield package, module.__doc__
    for name in module.__all__:
        value = getattr(module, name)
        if callable(value):  # A constant has no docstring at run time.
            yield name, value.__doc__
        if not inspect.isclass(value):
            continue
        for owner in value.__mro__:
            if owner.__module__.partition(".")[0] not in PACKAGES:
                continue
            for key, member in vars(owner).items():
                is_used = member is inspect.getattr_static(value, key)
                if is_used and key[0] != "_" and (callable(member) or isinstance(member, MEMBERS)):
                    yield f"{name}.{key}", member.__doc__


@pytest.mark.parametrize("package", PACKAGES)
def test_public_docstrings_open_with_a_sentence(package):
    # What a dataclass or a NamedTuple generates is a signature, which has no full stop.
    lines = {name: (text or "").partition("\n")[0] for name, text in docstrings(package)}
    assert {name: line for name, line in lines.items() if not SENTENCE.fullmatch(line)} == {}
