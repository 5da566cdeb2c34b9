"""Pages without the seconds that drawing their pictures takes."""

from unittest import mock

undrawn = mock.patch("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
"""A test's decorator: its figures are built, and the page holds an empty image for each.

Some other test draws each kind of page.
"""
