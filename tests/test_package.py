"""The built package is whole."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_demo_runs_from_a_built_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in ("jaxsoc", "calibration"):
        shutil.copytree(ROOT / package, source / package)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    demo = (
        "import sys, calibration, jaxsoc.cli\n"
        "assert all(m.__file__.startswith(sys.argv[1]) for m in (jaxsoc, calibration))\n"
        "sys.exit(jaxsoc.cli.main(['demo', '--out', 'demo']))"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", demo, site], cwd=tmp_path, env=environment, check=True)
    assert "generated" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")
