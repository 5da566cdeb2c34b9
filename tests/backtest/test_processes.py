"""Backtests in processes of their own: killed, on two devices, and in a cluster."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from jaxsoc.data import read_market, write_market
from jaxsoc.trading.backtest import backtest
from tests.backtest.markets import SHORT, SHORT_FILE, hourly_market

SHARED_STORE = """
import sys, jax, numpy as np
from jaxsoc import configure
from jaxsoc.trading.backtest import Checkpoints
configure()
store = Checkpoints(f"{sys.argv[1]}/host{jax.process_index()}")
store.save("done", np.arange(3.0))
assert store.load("done")[0].tolist() == [0, 1, 2]
assert store.load("not done") is None
print("the result")
"""


@pytest.mark.slow
def test_killed_and_restarted_on_two_devices_equals_one_device_uninterrupted(tmp_path):
    write_market(hourly_market(10), tmp_path / "market.csv")
    (tmp_path / "short.toml").write_text(SHORT_FILE, encoding="utf-8")
    words = "backtest market.csv --config short.toml --delivery all --out out"
    command = [sys.executable, "-m", "jaxsoc.cli", *words.split()]
    options = {"cwd": tmp_path, "env": os.environ | {"JAX_NUM_CPU_DEVICES": "2"}}

    with subprocess.Popen(command, **options) as first:
        while first.poll() is None and len(list(tmp_path.glob("out/.resume/*.npz"))) < 2:
            time.sleep(0.01)
        first.kill()
    assert list(tmp_path.glob("out/.resume/*.npz"))
    second = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert second.returncode == 0 and "other settings" not in second.stderr, second.stderr

    expected = backtest(read_market(tmp_path / "market.csv"), SHORT, delivery="all")
    days = pd.read_csv(tmp_path / "out/days.csv")
    np.testing.assert_allclose(days["pnl"], expected.days["pnl"], rtol=1e-10)
    assert not (tmp_path / "out/.resume").exists()


@pytest.mark.slow
def test_all_processes_resume_from_the_first_ones_files_and_print_only_their_own(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = os.environ | {"JAX_COORDINATOR_ADDRESS": address, "JAX_NUM_PROCESSES": "2"}
    cluster["JAX_COORDINATOR_BIND_ADDRESS"] = address
    command = [sys.executable, "-c", SHARED_STORE, tmp_path]
    processes = [
        subprocess.Popen(command, env=cluster | {"JAX_PROCESS_ID": rank}, stdout=subprocess.PIPE)
        for rank in "01"
    ]
    try:
        printed = [process.communicate(timeout=300)[0].strip() for process in processes]
        assert [process.returncode for process in processes] == [0, 0]
        assert printed == [b"the result"] * 2
    finally:
        for process in processes:
            process.kill()
    assert [path.name for path in tmp_path.iterdir()] == ["host0"]


def test_a_bad_cluster_setting_is_named(cli, monkeypatch):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.1:1")
    monkeypatch.setenv("JAX_NUM_PROCESSES", "two")
    status, _, errors = cli("demo")
    assert status == 2 and "JAX_NUM_PROCESSES" in errors


def test_a_reader_that_leaves_early_causes_no_traceback(tmp_path):
    write_market(hourly_market(2), tmp_path / "market.csv")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "jaxsoc.cli", "import", tmp_path / "market.csv"]
    with os.fdopen(writer, "wb") as pipe:
        ended = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, encoding="utf-8")
    assert (ended.returncode, ended.stderr) == (141, "")
