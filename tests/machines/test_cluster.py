"""What each launcher's variables make jaxsoc tell JAX. Nothing here opens a connection."""

import os
import socket

import jax
import pytest

from jaxsoc import InputError
from jaxsoc._cluster import join_cluster

ADDRESS = "JAX_COORDINATOR_ADDRESS"
OWN = {"JAX_NUM_PROCESSES": "4", "JAX_PROCESS_ID": "3"}
MPI = {
    f"OMPI_COMM_WORLD_{name}": value
    for name, value in {"SIZE": "8", "RANK": "5", "LOCAL_SIZE": "4", "LOCAL_RANK": "1"}.items()
}
BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "6", "SLURM_PROCID": "2", "SLURM_LOCALID": "0"}
SRUN = BATCH | {"SLURM_STEP_NODELIST": "node[1-3]", "SLURM_STEP_NUM_NODES": "3"}


@pytest.fixture
def calls(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("OMPI_", "SLURM_", "JAX_")) or name.endswith("_VISIBLE_DEVICES"):
            monkeypatch.delenv(name)
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **told: calls.append(told))
    monkeypatch.setattr("jaxsoc._cluster._reserve_stdout", lambda: None)
    return calls


@pytest.fixture
def join(calls, monkeypatch):
    def join(variables, too_late=False):
        for name, value in ({ADDRESS: "127.0.0.1:9876"} | variables).items():
            monkeypatch.setenv(name, value)
        join_cluster(too_late=too_late)
        return calls

    return join


@pytest.mark.parametrize(
    "variables, count, rank, gpus",
    [
        (OWN, 4, 3, None),
        (OWN | {ADDRESS: "[::1]:1"}, 4, 3, None),
        (MPI, 8, 5, [1]),
        (MPI | SRUN, 8, 5, [1]),
        (MPI | OWN, 4, 3, [1]),
        (MPI | {"OMPI_COMM_WORLD_LOCAL_SIZE": "1", "OMPI_COMM_WORLD_LOCAL_RANK": "0"}, 8, 5, None),
        (MPI | {"CUDA_VISIBLE_DEVICES": "1"}, 8, 5, None),
        (MPI | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, 8, 5, [1]),
        (MPI | {"JAX_LOCAL_DEVICE_IDS": "2,3"}, 8, 5, [2, 3]),
        (SRUN, 6, 2, [0]),
        (SRUN | {"SLURM_STEP_NUM_NODES": "6"}, 6, 2, None),
        (BATCH | OWN, 4, 3, None),
    ],
)
def test_count_rank_and_gpus(variables, count, rank, gpus, join):
    (told,) = join(variables)
    assert (told["num_processes"], told["process_id"]) == (count, rank)
    assert (told["local_device_ids"], told["cluster_detection_method"]) == (gpus, "deactivate")


def test_an_address_alone_leaves_the_rest_to_jax(join, monkeypatch):
    (told,) = join({})
    assert told["num_processes"] is told["cluster_detection_method"] is None
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: int("unknown"))
    with pytest.raises(InputError, match="set JAX_NUM_PROCESSES and JAX_PROCESS_ID"):
        join({})


BAD_ADDRESSES = ["host", "host:", ":1", "host:0", "host:65536", "host:x", "::1", "http://host:1"]


@pytest.mark.parametrize(
    "name, value",
    [
        *((ADDRESS, value) for value in BAD_ADDRESSES),
        ("JAX_COORDINATOR_BIND_ADDRESS", "127.0.0.1"),
        *(("JAX_NUM_PROCESSES", value) for value in ("", "0", "two", "3", "4.0")),
        *(("JAX_PROCESS_ID", value) for value in ("", "-1", "4")),
        ("JAX_LOCAL_DEVICE_IDS", "all"),
        ("OMPI_COMM_WORLD_RANK", "8"),
        ("OMPI_COMM_WORLD_LOCAL_RANK", "x"),
    ],
)
def test_a_bad_setting_is_named(name, value, join, calls):
    with pytest.raises(InputError, match=name):
        join((MPI if name in MPI else OWN) | {name: value})
    assert not calls


def test_the_first_process_needs_a_free_port(join):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        first = OWN | {"JAX_PROCESS_ID": "0", "JAX_COORDINATOR_BIND_ADDRESS": address}
        with pytest.raises(InputError, match="process 0 cannot listen"):
            join(first)
    assert len(join(first)) == 1


def test_the_command_refuses_an_address_without_a_port(cli, calls, monkeypatch):
    monkeypatch.setenv(ADDRESS, "localhost")
    status, _, err = cli("demo")
    assert status == 2 and "HOST:PORT" in err


def test_a_process_that_cannot_join_says_that_it_runs_alone(join):
    with pytest.warns(match="too late to join"):
        assert not join(OWN, too_late=True)
    with pytest.warns(match=f"without {ADDRESS}"):
        assert not join(OWN | {ADDRESS: ""})
