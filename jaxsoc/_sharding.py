"""Mapping a function over a batch that is spread across devices and hosts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsoc._programs import stored

_SPLIT, _WHOLE = PartitionSpec("batch"), PartitionSpec()


def _on_one_device(arrays: Any, share: Any, *, rest: Any) -> Any:
    return jax.vmap(eqx.combine(arrays, rest))(share)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _map(mesh: Mesh, rest: Any, arrays: Any, batch: Any) -> Any:
    share = jax.tree.map(lambda leaf: leaf[: len(leaf) // mesh.size], batch)
    on_one_device = stored(_on_one_device, arrays, share, rest=rest)
    # Each device runs its own loops, so none waits for another's iterations.
    results = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(_WHOLE, _SPLIT), out_specs=_SPLIT, check_vma=False
    )(arrays, batch)
    return jax.lax.with_sharding_constraint(results, NamedSharding(mesh, _WHOLE))


def map_sharded(function: Callable, batch: Any, devices: Sequence[Any] | None = None) -> Any:
    """`vmap(function)(batch)` as NumPy arrays, with the leading axis split over `devices`.

    The default is every device of every process. Each process passes the whole batch and gets
    the whole result. `function` is a hashable callable, or a module whose arrays all items share.
    """
    mesh = Mesh(np.array(jax.devices() if devices is None else devices), ("batch",))
    count = len(jax.tree.leaves(batch)[0])

    def place(leaf: Any, spec: PartitionSpec) -> jax.Array:
        sharding = NamedSharding(mesh, spec)
        if spec == _WHOLE and isinstance(leaf, jax.Array) and sharding.is_fully_addressable:
            return jax.device_put(leaf, sharding)  # A large table need not pass through NumPy.
        values = np.asarray(leaf)
        if spec == _SPLIT:  # The last item fills the batch up to a multiple of the devices.
            values = values[np.minimum(np.arange(count + -count % mesh.size), count - 1)]
        return jax.make_array_from_callback(values.shape, sharding, lambda index: values[index])

    arrays, rest = eqx.partition(function, eqx.is_array)
    arrays = jax.tree.map(lambda leaf: place(leaf, _WHOLE), arrays)
    results = _map(mesh, rest, arrays, jax.tree.map(lambda leaf: place(leaf, _SPLIT), batch))
    return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0))[:count], results)
