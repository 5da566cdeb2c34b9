"""The picture that `--plot` names."""

from pathlib import Path
from typing import Any

from jaxsoc._files import replacing
from jaxsoc.errors import InputError

PICTURES = (".png", ".svg", ".pdf")


def check_picture(path: str | None) -> None:
    if path and Path(path).suffix.lower() not in PICTURES:
        raise InputError(f"--plot {path} must end in one of {', '.join(PICTURES)}")


def save_picture(axes: Any, path: str) -> None:
    with replacing(path) as file:
        axes.figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=160)
