import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

# Child processes inherit these. Two workers leave no core for a library's own threads, and the
# suite spends more time compiling programs than running them.
SETTINGS = {
    "JAXSOC_CACHE": str(Path(__file__).parents[1] / ".pytest_cache" / "jaxsoc"),
    "XLA_FLAGS": "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1",
    "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",
    "JAX_CPU_ENABLE_ASYNC_DISPATCH": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}
os.environ.update(SETTINGS | dict(os.environ))
# XLA's idle threads spin, which slows the other workers. With one core it starts none.
if hasattr(os, "sched_setaffinity") and (worker := os.environ.get("PYTEST_XDIST_WORKER")):
    cores = sorted(os.sched_getaffinity(0))
    if int(os.environ["PYTEST_XDIST_WORKER_COUNT"]) >= len(cores):
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})

import jax
import pytest
from hypothesis import settings

from jaxsoc import configure
from jaxsoc.cli import main

configure(cpu_devices=1)
jax.devices()  # From here on, no command can change their number.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the modules, and most of its rounds over JAX's caches."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Compile without optimising for a test marked `unoptimised`, its fixtures and its children.

    A program keeps the level at which this process first compiled it.
    """
    skips = item.get_closest_marker("unoptimised") is not None
    jax.config.update("jax_disable_most_optimizations", skips)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(skips)
    return (yield)


def group_of(item):
    """Return a test's folder, or its file among the solvers', whose programs are the largest."""
    return item.path if item.path.parent.name == "solvers" else item.path.parent


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """Forget programs and cached results after each group: kept, they fill 6 GB a worker.

    They go together, so that a cached result always comes from the programs now in use.
    """
    if nextitem is None or group_of(nextitem) != group_of(item):
        for name, module in list(sys.modules.items()):
            if name.startswith("tests."):
                for value in vars(module).values():
                    if callable(value) and hasattr(value, "cache_clear"):
                        value.cache_clear()
        jax.clear_caches()
        gc.collect()
        with suppress(OSError):  # Only glibc has this call, and keeps freed memory without it.
            ctypes.CDLL("libc.so.6").malloc_trim(0)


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
