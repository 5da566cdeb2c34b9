"""The example files that the manual uses, and copying them out of the package."""

import os
from pathlib import Path

from jaxsoc._files import StrPath, replacing
from jaxsoc.errors import InputError


def _originals() -> list[Path]:
    """A wheel holds the examples inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parent
    for folder in (package / "examples", package.parent / "examples"):
        if files := sorted([*folder.glob("*.toml"), *folder.glob("*.csv")]):
            return files
    raise InputError(f"the examples are missing from {package}; install jaxsoc again")


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == content
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


def copy_examples(folder: StrPath = "examples") -> list[Path]:
    """Copy the example files that the manual uses into a folder, and return their paths.

    An identical file is left alone. If a file of an example's name holds anything else, such as
    your own edits, `InputError` is raised and nothing is written.
    """
    contents = {Path(folder, file.name): file.read_bytes() for file in _originals()}
    present = [path for path in contents if os.path.lexists(path)]
    if changed := [str(path) for path in present if not _holds(path, contents[path])]:
        raise InputError(
            f"copying the examples would overwrite different content in {', '.join(changed)}. "
            "Nothing was written; move that away, or choose another folder"
        )
    for path, content in contents.items():
        if path not in present:
            with replacing(path) as file:
                file.write(content)
    return list(contents)
