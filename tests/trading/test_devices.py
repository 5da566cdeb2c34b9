"""Sharded results equal those of one device: two CPU devices, and two processes on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.trading.sharded import results

pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]
SCRIPT = """
import sys
from jaxsoc._runtime import prepare
prepare()
import numpy as np
from tests.trading.sharded import results

np.savez(sys.argv[1], **results())
"""


def run(folder, environments):
    outputs = [folder / f"{rank}.npz" for rank in range(len(environments))]
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT, output],
            env=os.environ | environment,
            cwd=Path(__file__).parents[2],
        )
        for output, environment in zip(outputs, environments, strict=True)
    ]
    try:
        assert [process.wait(400) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
    return [dict(np.load(output)) for output in outputs]


@pytest.fixture(scope="module")
def alone():
    result = results()
    assert result["devices"] == 1 and len(result["days"]) > 10
    return result


def two_processes():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    cluster = {
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAX_NUM_PROCESSES": "2",
    }
    return [cluster | {"JAX_PROCESS_ID": str(rank)} for rank in (0, 1)]


def two_devices():
    return [{"JAX_NUM_CPU_DEVICES": "2"}]


@pytest.mark.parametrize("layout", [two_devices, two_processes])
def test_sharded_results_equal_single_device_results(layout, alone, tmp_path):
    for result in run(tmp_path, layout()):
        assert result["devices"] == 2
        np.testing.assert_allclose(result["pnl"], alone["pnl"], rtol=1e-9)
        np.testing.assert_allclose(result["days"], alone["days"], rtol=1e-9)
