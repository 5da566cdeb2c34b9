"""Joining the other processes of a cluster, as the environment describes it."""

import errno
import os
import re
import socket
import sys
import warnings
from typing import NamedTuple

import jax

from jaxsoc.errors import InputError

_ADDRESS, _BIND_ADDRESS = "JAX_COORDINATOR_ADDRESS", "JAX_COORDINATOR_BIND_ADDRESS"
_COUNT, _RANK = "JAX_NUM_PROCESSES", "JAX_PROCESS_ID"
_HOST_AND_PORT = re.compile(r"(?:dns:///)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})")


class _Launcher(NamedTuple):
    """The names of the variables that a launcher gives each process."""

    sign: str
    size: str
    rank: str
    local_rank: str


# JAX knows Open MPI by a variable that version 5 dropped. It comes first because `mpirun` may run
# inside a Slurm job. A batch script has Slurm's ranks too, but only `srun` names a step's nodes.
_OPEN_MPI = _Launcher(*(f"OMPI_COMM_WORLD_{end}" for end in ("SIZE", "SIZE", "RANK", "LOCAL_RANK")))
_SLURM = _Launcher("SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")


def _given(name: str) -> str:
    return os.environ.get(name, "").strip()


def _number(name: str, least: int = 0) -> int:
    if not re.fullmatch("[0-9]{1,9}", value := _given(name)) or int(value) < least:
        found = f"not {value!r}" if value else "but it is not set"
        raise InputError(f"{name} must be a whole number from {least} up, {found}")
    return int(value)


def _address(name: str) -> str | None:
    if not (address := _given(name)):
        return None
    found = _HOST_AND_PORT.fullmatch(address)
    if not found or not 0 < int(found[1]) < 2**16:
        raise InputError(
            f"{name} must be HOST:PORT with a port from 1 to 65535, like first-host:9876 or "
            f"[::1]:9876, not {address!r}"
        )
    return address


def _count_and_rank(launcher: _Launcher | None) -> tuple[int, int]:
    """The user's own variables come before the launcher's."""
    count_name = _COUNT if _given(_COUNT) or not launcher else launcher.size
    rank_name = _RANK if _given(_RANK) or not launcher else launcher.rank
    count, rank = _number(count_name, 1), _number(rank_name)
    if rank >= count:
        raise InputError(
            f"{rank_name} counts from 0, so it must be below {count_name} ({count}), not {rank}"
        )
    return count, rank


def _own_gpus(launcher: _Launcher | None) -> list[int] | None:
    """The GPUs of this process, or None for all that it sees. Those on one host take one each."""
    if chosen := _given("JAX_LOCAL_DEVICE_IDS"):
        if not re.fullmatch(r"[0-9]+( *, *[0-9]+)*", chosen):
            raise InputError(f"JAX_LOCAL_DEVICE_IDS must be numbers like 0,1, not {chosen!r}")
        return [int(number) for number in chosen.split(",")]
    if launcher is None or not _given(launcher.local_rank):
        return None
    if launcher is _OPEN_MPI:
        is_alone = _given("OMPI_COMM_WORLD_LOCAL_SIZE") == "1"
    else:
        is_alone = _given("SLURM_STEP_NUM_NODES") == _given(launcher.size)
    # Where the launcher shows each process one GPU, that one has the number 0 in all of them.
    shown = _given("CUDA_VISIBLE_DEVICES") or _given("ROCR_VISIBLE_DEVICES")
    return None if is_alone or (shown and "," not in shown) else [_number(launcher.local_rank)]


def _check_port(address: str, bind_address: str | None) -> None:
    """Process 0 serves the others, and JAX crashes without a message if the port is taken."""
    host, _, port = (bind_address or f":{address.rpartition(':')[2]}").rpartition(":")
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EACCES, errno.EADDRNOTAVAIL):
            name = _BIND_ADDRESS if bind_address else _ADDRESS
            raise InputError(f"{name}: process 0 cannot listen there: {error.strerror}") from None


def _reserve_stdout() -> None:
    """Gloo reports its connections on standard output. Send all but Python's own to stderr."""
    if (stream := sys.__stdout__) is None or sys.stdout is not stream:
        return
    stream.flush()
    own = os.fdopen(os.dup(1), "w", 1, encoding=stream.encoding, errors=stream.errors)
    os.dup2(2, 1)
    sys.stdout = own


def join_cluster(*, too_late: bool) -> None:
    """Join the other processes, if there is a coordinator and JAX has not started."""
    if jax.distributed.is_initialized():
        return
    if (address := _address(_ADDRESS)) is None:
        if _given(_COUNT) not in ("", "1"):
            warnings.warn(f"{_COUNT} is set without {_ADDRESS}: running alone", stacklevel=4)
        return
    bind_address = _address(_BIND_ADDRESS)
    launcher = next((each for each in (_OPEN_MPI, _SLURM) if _given(each.sign)), None)
    # Told nothing, JAX asks Kubernetes or a TPU's cloud. Otherwise it has no need to.
    is_told = bool(launcher or _given(_COUNT) or _given(_RANK))
    count, rank = _count_and_rank(launcher) if is_told else (None, None)
    gpus = _own_gpus(launcher)
    if too_late:
        message = f"JAX has already started, so it is too late to join {address}: running alone"
        warnings.warn(message, stacklevel=4)
        return
    if rank == 0:
        _check_port(address, bind_address)
    try:
        jax.distributed.initialize(
            coordinator_address=address,
            coordinator_bind_address=bind_address,
            num_processes=count,
            process_id=rank,
            local_device_ids=gpus,
            cluster_detection_method="deactivate" if is_told else None,
        )
    except (ValueError, RuntimeError) as error:
        advice = "" if is_told else f"; set {_COUNT} and {_RANK}, or use srun or mpirun"
        raise InputError(f"cannot join the cluster at {address}{advice}: {error}") from None
    _reserve_stdout()
