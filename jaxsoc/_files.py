"""Writing files so that nothing is lost: not to a crash, and not by replacing an input."""

import errno
import itertools
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import platformdirs

from jaxsoc.errors import InputError

StrPath = str | os.PathLike[str]


_INPUTS: ContextVar[list[StrPath] | None] = ContextVar("inputs", default=None)
# The outputs that could not be replaced, each with the file that holds its new content.
_KEPT: ContextVar[dict[str, Path] | None] = ContextVar("kept", default=None)
_PAUSES = (0.05, 0.1, 0.2, 0.4)  # Seconds.


class FileInUse(InputError):
    """A file that could not be replaced, usually because another program has it open."""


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


def _in_use(path: StrPath, kept: Path | None = None) -> str:
    cause = f"{path}: cannot replace it: it is open in another program, such as Excel, or protected"
    if kept is None:
        return f"{cause}. Close it and try again"
    return f"{cause}. It is unchanged, and the new result is in {kept}. Close it, then rename that"


@contextmanager
def writing_all() -> Iterator[None]:
    """Within this block a file in use stops no other output. The error comes at its end."""
    if _KEPT.get() is not None:
        yield
        return
    kept: dict[str, Path] = {}
    token = _KEPT.set(kept)
    try:
        yield
    except BaseException:
        for message in itertools.starmap(_in_use, kept.items()):
            warnings.warn(message, stacklevel=3)
        raise
    finally:
        _KEPT.reset(token)
    if kept:
        raise FileInUse("\n".join(itertools.starmap(_in_use, kept.items())))


def written_as(path: StrPath) -> str:
    """Within `writing_all`, the name of the file that took what was written to `path`."""
    return str((_KEPT.get() or {}).get(os.fspath(path), path))


def _replace(draft: Path, target: Path) -> bool:
    """False if the target is in use. Windows refuses then, and so do its network shares."""
    pauses = iter(_PAUSES)
    while True:
        try:
            os.replace(draft, target)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            # On Windows a virus scanner holds each new file for a moment.
            if not getattr(error, "winerror", None) or (pause := next(pauses, None)) is None:
                return False
            time.sleep(pause)
        else:
            return True


def _keep_beside(draft: Path, target: Path) -> Path:
    """Name the draft like days.new.csv, or days.new2.csv if that is taken."""
    names = (f"{target.stem}.new{n if n > 1 else ''}{target.suffix}" for n in itertools.count(1))
    free = next(path for path in map(target.with_name, names) if not os.path.lexists(path))
    with suppress(OSError):
        os.rename(draft, free)
        return free
    return draft


@contextmanager
def replacing(
    path: StrPath, *, updates: bool = False, is_cache: bool = False
) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended without error.

    One that only `updates` the file, and keeps the rest of its content, may replace an input.
    If `path` is in use, `FileInUse` is raised and the new file stays beside it, unless `is_cache`.
    """
    if not updates:
        check_not_input(path)
    target = Path(os.path.realpath(path))  # Write through a link, not over it.
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{path}: cannot write: it is not a regular file")
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}.part"
    kept = None
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            with suppress(OSError):  # A private file stays private.
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not _replace(draft, target):
            if is_cache:
                raise FileInUse(_in_use(path))
            kept = _keep_beside(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        if kept is None:
            with suppress(OSError):
                draft.unlink()
    if kept is not None:
        if (all_kept := _KEPT.get()) is None:
            raise FileInUse(_in_use(path, kept))
        all_kept[os.fspath(path)] = kept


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
