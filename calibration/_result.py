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


@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class Calibration(abc.ABC, Generic[ModelConfig]):
    """A model, fitted to a market table. Its text, summary and page come from its `chapters()`.

    Attributes:
        frozen: the values that were held, by key.
        reversion: the test of whether prices revert; None without own prices.
    """

    _base: ModelConfig
    frozen: dict[str, Any]
    reversion: Reversion | None = None
    _preface: tuple[str, ...] = ()

    @property
    @abc.abstractmethod
    def tables(self) -> dict[str, Any]:
        """The entries that the fit sets in a config file."""

    @abc.abstractmethod
    def _model_notes(self) -> list[str]:
        """Return the model's share of `notes`."""

    @abc.abstractmethod
    def _opening(self) -> list[Chapter]:
        """Return the chapters of the model's own fits, which come first."""

    @abc.abstractmethod
    def _closing(self) -> Chapter:
        """Return the chapter that comes last."""

    @property
    def config(self) -> ModelConfig:
        """The config that was given, with the fitted and frozen values, ready for a backtest."""
        changes = {name: entry for name, entry in self.tables.items() if name != "model"}
        for name, entry in changes.items():
            if isinstance(entry, Mapping):
                changes[name] = dataclasses.replace(getattr(self._base, name), **entry)
        return dataclasses.replace(self._base, **changes)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the fit as a whole, in plain words."""
        return (*self._preface, *self._model_notes())

    def chapters(self) -> list[Chapter]:
        """Return what each part of the fit shows, in the order of the text and of the page."""
        chapters: list[Chapter] = [Chapter(text=note, remark=note) for note in self._preface]
        chapters += self._opening()
        test = self.reversion
        chapters.append(test.chapter() if test else Chapter({"reversion": None}))
        if self.frozen:
            held = ", ".join(with_value(name, value) for name, value in self.frozen.items())
            chapters.append(Chapter(text=f"Frozen: {held}"))
        return [*chapters, self._closing(), Chapter({"notes": list(self.notes)})]

    def summary(self) -> dict[str, Any]:
        """Return the findings as plain data, which JSON can hold."""
        return {key: x for chapter in self.chapters() for key, x in chapter.summary.items()}

    def __repr__(self) -> str:
        """Give the chapters in lines that fit a terminal, and a config file's comment."""
        text = "\n\n".join(chapter.text for chapter in self.chapters() if chapter.text)
        return "\n".join(
            textwrap.fill(line, 98, subsequent_indent="    " if line.startswith(" ") else "")
            for line in text.splitlines()
        )
