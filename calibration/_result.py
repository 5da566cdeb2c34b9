"""What the fit of a market table returns, for either model."""

import abc
import dataclasses
import textwrap
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from calibration._chapters import Chapter
from calibration._reversion import Reversion
from jaxsoc.model import Config, DeskConfig

ModelConfig = TypeVar("ModelConfig", Config, DeskConfig)


def with_value(name: str, value: Any) -> str:
    """Name a key, with its value if that is one number."""
    return name if value is None or np.ndim(value) else f"{name} = {value:g}"


class Calibration(abc.ABC, Generic[ModelConfig]):
    """A model, fitted to a market table. Its text, summary and page come from its `chapters()`.

    Each model's result declares the fields itself, because released programs give them by position.
    """

    _base: ModelConfig
    frozen: dict[str, Any]
    reversion: Reversion | None

    @property
    @abc.abstractmethod
    def tables(self) -> dict[str, Any]:
        """The entries that the fit sets in a config file."""

    @property
    @abc.abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit as a whole, in plain words."""

    @abc.abstractmethod
    def chapters(self) -> list[Chapter]:
        """Return what each part of the fit shows, in the order of the text and of the page."""

    @property
    def config(self) -> ModelConfig:
        """The config that was given, with the fitted and frozen values, ready for a backtest."""
        changes = {name: entry for name, entry in self.tables.items() if name != "model"}
        for name, entry in changes.items():
            if isinstance(entry, Mapping):
                changes[name] = dataclasses.replace(getattr(self._base, name), **entry)
        return dataclasses.replace(self._base, **changes)

    def _shared_chapters(self) -> list[Chapter]:
        """Return the chapters that both models have: the test of reversion, and the frozen keys."""
        held = ", ".join(with_value(name, value) for name, value in self.frozen.items())
        return [
            self.reversion.chapter() if self.reversion else Chapter({"reversion": None}),
            Chapter(text=f"Frozen: {held}" if held else ""),
        ]

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain data, which JSON can hold."""
        findings = {key: x for chapter in self.chapters() for key, x in chapter.summary.items()}
        return findings | {"notes": list(self.notes)}

    def __repr__(self) -> str:
        """Give the chapters in lines that fit a terminal, and a config file's comment."""
        text = "\n\n".join(chapter.text for chapter in self.chapters() if chapter.text)
        return "\n".join(
            textwrap.fill(line, 98, subsequent_indent="    " if line.startswith(" ") else "")
            for line in text.splitlines()
        )
