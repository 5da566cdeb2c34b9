"""The built package is whole. `.ci/versions` runs the demo from installs of it."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_holds_every_file_of_both_packages_and_the_command(tmp_path):
    source, left_out = tmp_path / "source", shutil.ignore_patterns("__pycache__", ".*")
    for package in ("jaxsoc", "calibration"):
        shutil.copytree(ROOT / package, source / package, ignore=left_out)
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files
        (commands,) = (name for name in wheel.namelist() if name.endswith("/entry_points.txt"))
        assert b"jaxsoc = jaxsoc.cli:main" in wheel.read(commands)
