"""Writing files so that nothing is lost: not to a crash, and not by replacing an input."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import platformdirs

from jaxsoc.errors import InputError

StrPath = str | os.PathLike[str]


_INPUTS: ContextVar[list[StrPath] | None] = ContextVar("inputs", default=None)


def same_file(one: StrPath, other: StrPath) -> bool:
    """Whatever links lead there, and whether it exists or not."""
    with suppress(OSError):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def keeping_inputs() -> Iterator[None]:
    """Within this block, a file that data or settings were read from cannot be replaced."""
    token = _INPUTS.set([])
    try:
        yield
    finally:
        _INPUTS.reset(token)


def note_input(path: StrPath) -> None:
    if (inputs := _INPUTS.get()) is not None:
        inputs.append(path)


def check_not_input(path: StrPath) -> None:
    if any(same_file(path, source) for source in _INPUTS.get() or ()):
        raise InputError(f"writing {path} would overwrite an input; choose another name")


@contextmanager
def replacing(path: StrPath, *, updates: bool = False) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended without error.

    One that only `updates` the file, and keeps the rest of its content, may replace an input.
    """
    if not updates:
        check_not_input(path)
    target = Path(os.path.realpath(path))  # Write through a link, not over it.
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{path}: cannot write: it is not a regular file")
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            with suppress(OSError):  # A private file stays private.
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: StrPath, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as file:
        file.write(text.encode())


def cache_folder() -> Path:
    """Where compiled programs and downloads are kept. Deleting it loses only time."""
    if chosen := os.environ.get("JAXSOC_CACHE"):
        return Path(chosen)
    # Earlier releases used this one on every platform, and what it holds should stay in use.
    earlier = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "jaxsoc")
    if os.path.isdir(earlier):
        return earlier
    folder = platformdirs.user_cache_path("jaxsoc", appauthor=False)
    if not folder.is_absolute():
        raise InputError("there is no home folder to keep a cache in; set JAXSOC_CACHE")
    return folder
