"""Finished work on disk, so that an interrupted backtest can resume.

A piece is filed under a hash of all that it was computed from. Other data, settings or code look
for other files, so old results cannot be mixed in. A piece that cannot be read is computed again.
"""

import hashlib
import io
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxsoc._files import FileInUse, StrPath, replacing
from jaxsoc._source import CODE

_SUFFIX = ".finished.npz"


def fingerprint(*sources: Any) -> str:
    """Hash a pytree of arrays and text, together with the code that will work on it."""
    leaves, structure = jax.tree.flatten(sources)
    setting = (CODE, jax.dtypes.canonicalize_dtype(float))
    digest = hashlib.sha256(f"{setting}{structure}".encode())
    for leaf in map(np.asarray, leaves):
        digest.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
    return digest.hexdigest()


def _from_first_process(content: bytes) -> bytes:
    """Processes must agree on what is finished, or one would wait for the others for ever."""
    size = int(multihost_utils.broadcast_one_to_all(np.int32(len(content))))
    if not size:
        return b""
    shared = multihost_utils.broadcast_one_to_all(np.frombuffer(content.ljust(size), np.uint8))
    return np.asarray(shared, np.uint8).tobytes()


class Checkpoints:
    """A folder of finished work, from which an interrupted backtest resumes.

    Without a folder it keeps nothing. Process 0 owns the files.
    """

    def __init__(self, folder: StrPath | None) -> None:
        self.folder = Path(folder) if folder is not None and jax.process_index() == 0 else None
        self._unused = set(self._files())

    def _files(self) -> list[Path]:
        return [] if self.folder is None else list(self.folder.glob(f"*{_SUFFIX}"))

    def load(self, key: str) -> list[np.ndarray] | None:
        content = b""
        if self.folder is not None:
            path = self.folder / f"{key}{_SUFFIX}"
            self._unused.discard(path)
            with suppress(OSError):
                content = path.read_bytes()
        if jax.process_count() > 1:
            content = _from_first_process(content)
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                return [arrays[name] for name in arrays.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, key: str, *arrays: np.ndarray) -> None:
        if self.folder is not None:
            path = self.folder / f"{key}{_SUFFIX}"
            with suppress(FileInUse), replacing(path, is_cache=True) as file:
                np.savez(file, *arrays)

    def warn_of_unused(self) -> None:
        if self._unused:
            warnings.warn(
                f"{self.folder}: finished days from other settings or data were not used; a "
                "change of code counts as one of settings",
                stacklevel=3,
            )

    def clear(self) -> None:
        """Remove the pieces, also half-written ones, and the folder if that empties it."""
        if self.folder is not None:
            for path in (*self._files(), *self.folder.glob(f".*{_SUFFIX}.*.part")):
                try:
                    path.unlink(missing_ok=True)
                except OSError as error:
                    cause = f"{error.strerror}; another program may have it open"
                    warnings.warn(f"{path} is left over, and can go: {cause}", stacklevel=2)
            with suppress(OSError):
                self.folder.rmdir()
