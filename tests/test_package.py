"""The built package is whole, examples included. `.ci/versions` runs the demo from installs."""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import platformdirs
import pytest

import jaxsoc
from jaxsoc.cli import main

ROOT = Path(__file__).parents[1]
PACKAGES = ("jaxsoc", "calibration")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def checkout(folder):
    for name in (*PACKAGES, "examples"):
        left_out = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(ROOT / name, folder / name, ignore=left_out)
    return folder


def check_examples_come_out(code, work):
    """Run the command from `code` alone: without JAX, and without the installed jaxsoc."""
    shutil.copytree(Path(platformdirs.__file__).parent, work / "platformdirs")
    command = [sys.executable, "-S", "-m", "jaxsoc.cli", "examples"]
    subprocess.run(command, cwd=work, env=os.environ | {"PYTHONPATH": str(code)}, check=True)
    assert contents(work / "examples") == contents(ROOT / "examples")


@pytest.mark.slow
def test_the_wheel_of_the_sdist_holds_every_file_the_examples_and_the_command(tmp_path):
    source = checkout(tmp_path / "source")
    files = {
        f"jaxsoc/{name}" if name.startswith("examples/") else name for name in contents(source)
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)

    def build(kind, folder):
        code = f"from setuptools import build_meta; build_meta.build_{kind}('..')"
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True)

    build("sdist", source)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        sdist.extractall(tmp_path, filter="data")
    build("wheel", next(tmp_path.glob("jaxsoc-*/")))
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files
        (commands,) = (name for name in wheel.namelist() if name.endswith("/entry_points.txt"))
        assert b"jaxsoc = jaxsoc.cli:main" in wheel.read(commands)
        wheel.extractall(tmp_path / "installed")
    check_examples_come_out(tmp_path / "installed", tmp_path / "work")


def test_every_package_is_listed_for_the_wheel():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {path.parent for name in PACKAGES for path in (ROOT / name).rglob("*.py")}
    found = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert found <= set(settings["tool"]["setuptools"]["packages"])


def test_the_examples_come_out_of_a_plain_checkout(tmp_path):
    check_examples_come_out(checkout(tmp_path / "source"), tmp_path / "work")


def test_copying_again_adds_what_is_missing_and_leaves_the_rest_alone(tmp_path, capsys):
    paths = jaxsoc.copy_examples(tmp_path)
    paths[0].unlink()
    os.utime(paths[1], (0, 0))
    assert main(["examples", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"files": [str(path) for path in paths]}
    assert contents(tmp_path) == contents(ROOT / "examples")
    assert paths[1].stat().st_mtime == 0


def test_an_edited_example_stops_the_copy_before_anything_is_written(tmp_path, capsys):
    (tmp_path / "zone.toml").write_text("# Mine.")
    (tmp_path / "farm.toml").mkdir()
    assert main(["examples", str(tmp_path)]) == 2
    said = capsys.readouterr().err
    assert str(tmp_path / "zone.toml") in said and str(tmp_path / "farm.toml") in said
    assert contents(tmp_path) == {"zone.toml": b"# Mine."}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("Mine.")
    with pytest.raises(jaxsoc.InputError, match="cannot write"):
        jaxsoc.copy_examples(tmp_path / "taken")
