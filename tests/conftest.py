import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxsoc import configure
from jaxsoc.cli import main

# Tests run with the command line's settings, and keep compiled programs out of the user's cache.
os.environ.setdefault("JAXSOC_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "jaxsoc"))
configure(cpu_devices=1)
jax.devices()  # From here on, no command can change their number.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real SMARD and ENTSO-E exports."""
    if not os.environ.get("JAXSOC_DATA"):
        pytest.skip("JAXSOC_DATA is not set")
    return Path(os.environ["JAXSOC_DATA"])


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("solve", path) gives (status, stdout, stderr)."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
