"""JAX's global settings. Nothing else in the library changes them."""

import functools
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
from jaxlib import xla_client

from jaxsoc._cluster import join_cluster
from jaxsoc._files import cache_folder
from jaxsoc._programs import store_in
from jaxsoc.errors import InputError

_EMITTER_FLAG = "--xla_cpu_use_fusion_emitters"
_NEWEST_WITH_EMITTER_FLAG = (0, 10, 2)  # XLA aborts on a flag that it does not know.
_MOST_DEVICES = 4  # Each holds a copy of the policy, and beyond this compiling takes most time.


def _has_started() -> bool:
    """Whether JAX has made its devices. It tells only by refusing to change their number."""
    devices = jax.config.values["jax_num_cpu_devices"]
    try:
        jax.config.update("jax_num_cpu_devices", devices + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", devices)
    return False


@functools.cache
def _compile_faster() -> bool:
    """Choose XLA's older CPU code generator, where there is one. False if it is too late."""
    given = os.environ.get("XLA_FLAGS")
    flags = given or ""
    if jaxlib.version.__version_info__ > _NEWEST_WITH_EMITTER_FLAG:
        if _EMITTER_FLAG in flags:
            os.environ["XLA_FLAGS"] = re.sub(rf"{_EMITTER_FLAG}\S*", "", flags).strip()
            message = f"ignoring {_EMITTER_FLAG} in XLA_FLAGS, since newer jaxlibs abort on it"
            warnings.warn(message, stacklevel=4)
        return True
    # A value that does not start with a dash names a file of flags, and cannot be added to.
    if _EMITTER_FLAG in flags or flags.lstrip()[:1] not in ("", "-"):
        return True
    if _has_started():
        return False
    # XLA reads the variable once, when it first makes options. Putting it back keeps the flag
    # from child processes, which may run another jaxlib.
    os.environ["XLA_FLAGS"] = f"{flags} {_EMITTER_FLAG}=false"
    try:
        xla_client.CompileOptions()
    finally:
        if given is None:
            del os.environ["XLA_FLAGS"]
        else:
            os.environ["XLA_FLAGS"] = given
    return True


def _drop_unreadable_programs(folder: Path) -> None:
    """Have JAX delete a program in `folder` when it fails to read it, and so store it anew.

    JAX neither writes its cache atomically nor replaces an entry, so one that was cut off would
    cost a warning and a compilation in every run. It has no public hook for this.
    """
    from jax._src import compilation_cache

    read = compilation_cache.get_executable_and_time

    def read_or_drop(cache_key: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            return read(cache_key, *arguments, **keywords)
        except Exception:  # Each way of compressing a program has an error of its own.
            if jax.config.values["jax_compilation_cache_dir"] != str(folder):
                raise
            (folder / f"{cache_key}-cache").unlink(missing_ok=True)
            return read(cache_key, *arguments, **keywords)

    compilation_cache.get_executable_and_time = read_or_drop


def _keep_traced_programs() -> None:
    with suppress(InputError):
        store_in(cache_folder() / "traced")


def _keep_compiled_programs() -> None:
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with suppress(OSError, InputError):  # A read-only home costs compile time, nothing else.
        folder = cache_folder() / "compiled"
        folder.mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
        with suppress(ImportError, AttributeError):  # A later JAX may read its cache elsewhere.
            _drop_unreadable_programs(folder)


def split_cpu(devices: int | None = None) -> bool:
    """Split the CPU into devices, by default one a core. False if it is too late.

    One device runs a loop of small steps on one core. The default gives way to a number that the
    user has set, and to a cluster, whose processes may share their cores.
    """
    if devices is None:
        if (
            jax.config.values["jax_num_cpu_devices"] >= 0
            or "device_count" in os.environ.get("XLA_FLAGS", "")
            or jax.distributed.is_initialized()
        ):
            return True
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        devices = min(cores or 1, _MOST_DEVICES)
    if _has_started():
        return len(jax.local_devices()) == devices or jax.default_backend() != "cpu"
    jax.config.update("jax_num_cpu_devices", devices)
    return True


def prepare(float64: bool = True) -> bool:
    """All of `configure` but the CPU's devices. False if it is too late to compile faster."""
    jax.config.update("jax_enable_x64", float64)
    in_time = _compile_faster()
    _keep_traced_programs()
    _keep_compiled_programs()
    join_cluster(too_late=_has_started())
    return in_time


def configure(*, cpu_devices: int | None = None, float64: bool = True) -> None:
    """Give this process the command line's JAX settings. Call it before any other JAX work.

    It switches to float64, keeps compiled programs on disk, compiles faster where jaxlib allows,
    uses the CPU's cores, and joins the cluster that `JAX_COORDINATOR_ADDRESS` names. A second call
    is harmless. Once JAX has started, it applies what it can and warns about the rest.

    Args:
        cpu_devices: How many devices the CPU is split into, for backtests and simulations to run
            side by side. By default `JAX_NUM_CPU_DEVICES`, or else one for each core, up to four.
        float64: False computes in float32, which a TPU needs.
    """
    if cpu_devices is not None and (type(cpu_devices) is not int or cpu_devices < 1):
        raise InputError(f"cpu_devices must be a whole number from 1 up, not {cpu_devices!r}")
    in_time = {"compile faster": prepare(float64), "split the CPU": split_cpu(cpu_devices)}
    if missed := [what for what, done in in_time.items() if not done]:
        warnings.warn(
            f"JAX has already started, so it is too late to {' or to '.join(missed)}. This costs "
            "only time. To save it, restart Python and call jaxsoc.configure() first.",
            stacklevel=2,
        )
