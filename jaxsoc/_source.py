"""A digest of the running code, which marks whatever is kept on disk to save time."""

import hashlib
from importlib.metadata import version
from pathlib import Path

_LIBRARIES = ("jax", "jaxlib", "equinox", "lineax", "optax", "numpy", "pandas", "scipy")


def code_in(folder: Path) -> str:
    """Hash both packages' source, and the versions of what they compute with."""
    digest = hashlib.sha256(str([version(name) for name in _LIBRARIES]).encode())
    for package in ("jaxsoc", "calibration"):
        for path in sorted((folder / package).rglob("[!.]*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


CODE = code_in(Path(__file__).parents[1])  # On import, since later edits are not what runs.
