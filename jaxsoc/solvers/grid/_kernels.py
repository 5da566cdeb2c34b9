"""Control over which operations XLA joins into one CPU kernel."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, in kernels that share nothing with those before and after it.

    On a CPU, XLA repeats a transposition in every kernel that reads its result, and leaves a whole
    kernel unvectorised for one gather. It looks through `optimization_barrier`, but not a `cond`.
    """

    def skipped(*arguments: Any) -> Any:
        shapes = jax.eval_shape(function, *arguments)
        return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)

    fenced = functools.partial(jax.lax.cond, jax.lax.optimization_barrier(True), function, skipped)
    return jax.lax.platform_dependent(*arguments, cpu=fenced, default=function)


def as_one_kernel(loops: Callable[[], Array]) -> Array:
    """`loops()`, whose small steps a CPU would otherwise dispatch one operation at a time.

    The attributes are those that XLA gives its own smallest loops. They change no result, and
    suit only plain arithmetic and slices.
    """

    def tagged() -> Array:
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return jax.jit(loops)()

    return jax.lax.platform_dependent(cpu=tagged, default=loops)
