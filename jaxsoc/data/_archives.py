"""Files on disk and in zips, opened one at a time and within limits on their size."""

import io
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from jaxsoc.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
# What is read piece by piece needs no more memory for being large. A German year of an exchange's
# trades is about 100,000 MB unpacked.
MAX_STREAMED_FILE_BYTES = 4_000_000_000
MAX_STREAMED_BYTES = 500_000_000_000
MAX_EXPANSION = 200  # Exports shrink about 15-fold in a zip.
MAX_MEMBERS = 5_000
MAX_DEPTH = 3

_HIDDEN = (".", "~$")  # How the names of macOS's side files and of Excel's lock files begin.
ZIP = b"PK\x03\x04"
_OTHER_PACKERS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
    "RAR": rb"Rar!\x1a",
    "tar": rb"(?s).{256}\0ustar",
}
_BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError)
_UNREADABLE_ZIP = (*_BROKEN_ZIP, RuntimeError, ValueError, OSError)
_BLOCK = 2**20


class Unusable(InputError):
    """A file that holds nothing wanted: skipped in a folder or archive, refused if named alone."""


class PastLimit(Unusable):
    """A file that is too large. An archive that holds one is given up as a whole."""


class HoldsTrades(Unusable):
    """A file of trades that was offered as market data."""


@dataclass(frozen=True)
class Document:
    """A file on disk or in an archive, which is not read until it is asked for.

    Attributes:
        path: the file on disk that it is, or that it lies in.
        crc: its CRC-32, if an archive states it.
    """

    name: str
    path: Path
    size: int
    opener: Callable[[], IO[bytes]]
    crc: int | None = None

    @classmethod
    def at(cls, path: Path) -> "Document":
        document = cls(str(path), path, 0, lambda: path.open("rb"))
        with document.open() as file:
            if path.is_file() and (size := path.stat().st_size):
                return cls(str(path), path, size, document.opener)
            piped = cls.of(str(path), path, file.read(MAX_FILE_BYTES + 1))  # A pipe has no size.
        piped.check_size(MAX_FILE_BYTES)
        return piped

    @classmethod
    def of(cls, name: str, path: Path, raw: bytes) -> "Document":
        return cls(name, path, len(raw), partial(io.BytesIO, raw))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as file:
                yield file
        except _BROKEN_ZIP as error:
            raise Unusable(f"{self.name}: cannot unpack: {error}") from error
        except OSError as error:
            raise InputError(f"{self.name}: cannot read: {error.strerror or error}") from error

    def check_size(self, limit: int) -> None:
        if self.size > limit:
            raise PastLimit(f"{self.name}: larger than the limit of {limit // 10**6:,} MB a file")

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    def read(self) -> bytes:
        self.check_size(MAX_FILE_BYTES)
        return self.head(self.size + 1)

    def fingerprint(self) -> str:
        """The same for the same bytes, under any name, zipped or not."""
        if (crc := self.crc) is None:
            with self.open() as file:
                crc = 0
                while block := file.read(_BLOCK):
                    crc = zlib.crc32(block, crc)
        return f"{self.size}-{crc:08x}"


class Allowance:
    """What an archive may unpack to, together with all the archives in it."""

    def __init__(self, outermost: Document, *, streamed: bool = False) -> None:
        self._outermost, self._bytes, self._files = outermost, 0, 0
        self._most = MAX_STREAMED_BYTES if streamed else MAX_UNPACKED_BYTES

    def spend(self, members: list[zipfile.ZipInfo]) -> None:
        self._bytes += sum(member.file_size for member in members)
        self._files += len(members)
        name = self._outermost.name
        if self._bytes > min(self._most, max(MAX_EXPANSION * self._outermost.size, 10**7)):
            raise PastLimit(
                f"{name}: would unpack to {self._bytes // 10**6:,} MB or more; the limit is "
                f"{self._most // 10**6:,} MB and {MAX_EXPANSION} times the archive's size"
            )
        if self._files > MAX_MEMBERS:
            raise PastLimit(f"{name}: holds more than the limit of {MAX_MEMBERS:,} files")


def _open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    # Only these two methods stop unpacking at the size asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise Unusable(f"{name}: packed by an unusual method; unpack it first")
    try:
        return archive.open(member)
    except _UNREADABLE_ZIP as error:
        raise Unusable(f"{name}: cannot unpack: {error}") from error


@contextmanager
def _seekable(document: Document) -> Iterator[IO[bytes]]:
    """A zip is read by jumping about, and each jump back in a packed file unpacks it anew."""
    with tempfile.SpooledTemporaryFile(64 * _BLOCK) as copy:
        with document.open() as file:
            shutil.copyfileobj(file, copy, _BLOCK)
        yield copy


@contextmanager
def open_zip(document: Document) -> Iterator[zipfile.ZipFile]:
    opened = document.open() if document.crc is None else _seekable(document)
    with ExitStack() as stack:
        file = stack.enter_context(opened)
        try:
            archive = stack.enter_context(zipfile.ZipFile(file))
        except _UNREADABLE_ZIP as error:
            raise Unusable(f"{document.name}: cannot unpack: {error}") from error
        yield archive


def other_packer(head: bytes) -> str | None:
    """The kind of archive, other than a zip, that a file with these first bytes is."""
    return next((name for name, mark in _OTHER_PACKERS.items() if re.match(mark, head)), None)


def is_office(archive: zipfile.ZipFile) -> bool:
    """Office documents are zips too, with a manifest."""
    return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


def members(outer: Document, archive: zipfile.ZipFile, allowance: Allowance) -> dict[str, Document]:
    """The files of an archive by their names in it, once its directory shows that they fit."""
    listed = sorted((m for m in archive.infolist() if not m.is_dir()), key=lambda m: m.filename)
    allowance.spend(listed)
    found = {}
    for member in listed:
        inner = member.filename
        while inner in found:  # A zip may hold one name twice.
            inner += "'"
        name = f"{outer.name}/{inner}"
        opener = partial(_open_member, name, archive, member)
        found[inner] = Document(name, outer.path, member.file_size, opener, member.CRC)
    return found


def is_hidden(name: str) -> bool:
    return PurePosixPath(name.replace("\\", "/")).name.startswith(_HIDDEN)
