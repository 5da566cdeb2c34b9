"""The record of calls: a file of JSON lines that is only ever added to."""

import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from jaxsoc._files import StrPath, check_not_input
from jaxsoc.errors import InputError


def _lock(file: BinaryIO) -> None:
    """Keep other writers waiting until the file is closed, where the system has such locks.

    Otherwise a line that another process is still writing looks like one that was cut off.
    """
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)


def append_line(path: StrPath, line: str) -> None:
    """Add a line in one write, so that processes can share the file. "" only tries the file.

    The file is opened each time, so it may be moved away between calls.
    """
    check_not_input(path)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with open(path, "a+b", buffering=0) as file:
            _lock(file)
            data = f"{line}\n".encode() if line else b""
            if file.seekable() and file.seek(0, os.SEEK_END):
                file.seek(0)
                if not file.read(64).lstrip().startswith(b"{"):
                    raise InputError(f"{path}: holds something other than a log; choose another")
                file.seek(-1, os.SEEK_END)
                if data and file.read(1) != b"\n":  # A killed process left half a line.
                    data = b"\n" + data
            while data:
                data = data[file.write(data) :]
    except OSError as error:
        hint = "; is it open in another program?" * isinstance(error, PermissionError)
        raise InputError(
            f"{path}: cannot write the log: {error.strerror or error}{hint}"
        ) from error
