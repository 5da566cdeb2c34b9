"""Control over which operations XLA joins into one CPU kernel."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

T = TypeVar("T")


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


def kept(values: T) -> T:
    """Return `values` from memory, so that no later kernel works them out again.

    XLA copies cheap arithmetic into every kernel that needs its result, and into the innermost loop
    of each. A long chain of it then costs several times over, to compile as well as to run.
    """
    return apart(lambda same: same, values)
