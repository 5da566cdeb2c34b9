import warnings

import pytest

from tests.data.exports import save


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    """A warning is part of the result: tests that expect one say so."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def file(tmp_path):
    """Save text or rows under a name that tells nothing of the content."""

    def write(content, name=None, encoding="utf-8"):
        return save(tmp_path / (name or f"{len(list(tmp_path.iterdir()))}.csv"), content, encoding)

    return write
