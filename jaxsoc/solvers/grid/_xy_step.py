"""The implicit production-price step: one matrix-free lineax solve for all positions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxsoc.solvers._axis import take
from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._stencil import Stencil
from jaxsoc.solvers.grid._tridiagonal import Chain, solve_chain

Cube = Float[Array, "price production position"]
Operator = Callable[[Cube], Cube]
_SAMPLED_POSITIONS = 15


class LinearSolve(NamedTuple):
    iterations: Float[Array, ""]
    failed: Float[Array, ""]
    """1 if the tolerance was missed."""


def outflow(stencil: Stencil, values: Cube) -> Cube:
    """Σ weight·(W - W at neighbour): -Δt times the generator."""
    padded = jnp.pad(values, ((1, 1), (1, 1), (0, 0)))
    depth = values.shape[-1]
    # Whole rows would gather as fast, but a CPU runs the transposed scatter as a loop.
    starts = depth * stencil.oblique.neighbours.astype(jnp.int32)
    along = jnp.arange(depth, dtype=jnp.int32)
    far = [take(values, start[..., None] + along) for start in starts]
    pairs = (
        (stencil.price[0], padded[:-2, 1:-1]),
        (stencil.price[1], padded[2:, 1:-1]),
        (stencil.production[0], padded[1:-1, :-2]),
        (stencil.production[1], padded[1:-1, 2:]),
        *((stencil.oblique.weight, neighbour) for neighbour in far),
    )
    first, *others = (weight[..., None] * (values - neighbour) for weight, neighbour in pairs)
    return sum(others, first)


def _line_solves(stencil: Stencil) -> Operator:
    """A preconditioner: solve along production, then along price, without the correlation.

    Each axis shares one small inverse among all its lines, so applying it is a matrix product.
    """
    rows, columns = stencil.oblique.weight.shape
    weight = stencil.oblique.weight

    def inverse(weights: Float[Array, "2 nodes"], keep: Float[Array, " nodes"]) -> Array:
        down, up = weights[..., None]
        return solve_chain(Chain(down, up, keep[:, None]), jnp.eye(len(keep)))

    price = inverse((stencil.price + weight)[:, :, columns // 2], stencil.keep)
    production = inverse((stencil.production + weight)[:, rows // 2], jnp.ones(columns))
    production = jnp.where(stencil.keep[:, None, None] > 0, production, jnp.eye(columns))

    def apply(values: Cube) -> Cube:
        values = jnp.matmul(production, values, precision="highest")
        return jnp.tensordot(price, values, 1, precision="highest")

    return apply


def _misses(grid: Grid, right_side: Cube, got: Cube) -> Array:
    """Whether the largest residual, as a share of the largest right side, misses the tolerance."""
    tolerance = max(grid.linear_tolerance, 100 * float(jnp.finfo(got.dtype).eps))
    sizes, zero = (jnp.abs(right_side - got), jnp.abs(right_side)), jnp.zeros((), got.dtype)
    residual, size = jax.lax.reduce(
        sizes, (zero, zero), lambda *pair: jax.tree.map(jnp.maximum, *pair), (0, 1, 2)
    )
    return residual > tolerance * size


def _bicgstab(
    grid: Grid,
    precondition: Operator,
    matvec: Operator,
    right_side: Cube,
    guess: Cube,
    is_hard: Array,
) -> tuple[Cube, LinearSolve]:
    """Improve `guess`, if `is_hard`, by lineax's BiCGStab, restarted after each iteration.

    Left to run, it divides zero by zero once it is exact, and in float32 it takes a negative inner
    product for a breakdown. The preconditioner is good enough that restarts cost nothing.
    """
    import lineax as lx  # Only when it is needed, since a live order waits for every import.

    structure = jax.eval_shape(lambda: right_side)
    operator, preconditioner = (
        lx.FunctionLinearOperator(function, structure) for function in (matvec, precondition)
    )
    solver, options = lx.BiCGStab(0.0, 0.0, max_steps=1), {"preconditioner": preconditioner}

    def iterate(size: Array, state: tuple[Cube, Array, Array]) -> tuple[Cube, Array, Array]:
        solution, _, count = state
        residual = (right_side - matvec(solution)) / size
        change = lx.linear_solve(operator, residual, solver, options=options, throw=False).value
        # A NaN means that half an iteration was exact. The residual is then as good a guess.
        solution += size * jnp.where(jnp.isfinite(change), change, residual)
        return solution, _misses(grid, right_side, matvec(solution)), count + 1

    def improve() -> tuple[Cube, Array, Array]:
        size = jnp.max(jnp.abs(right_side))
        return jax.lax.while_loop(
            lambda state: state[1] & (state[2] < grid.max_linear_iterations),
            functools.partial(iterate, size),
            (guess, is_hard & (size > 0), jnp.zeros(())),
        )

    # Without the `cond`, XLA runs part of the loop's body ahead of it, at every time step.
    solution, unsolved, count = jax.lax.cond(
        is_hard, improve, lambda: (guess, jnp.array(False), jnp.zeros(()))
    )
    return solution, LinearSolve(count, unsolved.astype(float))


def _rows(stencil: Stencil, change: Cube) -> Cube:
    return stencil.keep[:, None, None] * change + outflow(stencil, change)


def _right_side(stencil: Stencil, values: Cube, edge_rises: Array | None) -> Cube:
    inflow = -outflow(stencil, values)
    return inflow if edge_rises is None else inflow + edge_rises[:, None, None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def xy_step(
    grid: Grid, stencil: Stencil, values: Cube, edge_rises: Float[Array, " price"] | None = None
) -> tuple[Cube, LinearSolve]:
    """Solve the stencil's rows for W, with `values` or, in slope rows, `edge_rises` on the right.

    The unknown is the change W - values, which starts warm and keeps its digits in float32.
    """
    rows, right_side = functools.partial(_rows, stencil), _right_side(stencil, values, edge_rises)
    precondition = _line_solves(stencil)
    guess = precondition(right_side)
    # That is mostly close enough. All positions share one matrix, so a sample of them tells.
    stride = max(values.shape[-1] // _SAMPLED_POSITIONS, 1)
    is_hard = _misses(grid, right_side[..., ::stride], rows(guess[..., ::stride]))
    change, outcome = _bicgstab(grid, precondition, rows, right_side, guess, is_hard)
    return values + change, outcome


@xy_step.defjvp
def _xy_step_jvp(grid: Grid, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Derivatives are implicit: one more solve, which iterates only if the first one had to.

    The transposed solve has a spiky right side, and would never pass by its residual. Its errors
    count only against the smooth values, on which the preconditioner has just proved good enough.
    """
    (stencil, _, rises), moved = primals, tangents[1]
    solved, outcome = jax.tree.map(
        lambda part: checkpoint_name(part, "solved"), xy_step(grid, *primals)
    )
    push = jax.jvp(_right_side, (stencil, solved, rises), tangents)[1]
    precondition = _line_solves(jax.lax.stop_gradient(stencil))

    def transposed(vector: Cube) -> Cube:
        return jax.linear_transpose(precondition, vector)(vector)[0]

    def solver(precondition: Operator) -> Callable[[Operator, Cube], Cube]:
        def solve(matvec: Operator, vector: Cube) -> Cube:
            guess, is_hard = precondition(vector), outcome.iterations > 0
            return _bicgstab(grid, precondition, matvec, vector, guess, is_hard)[0]

        return solve

    rows = functools.partial(_rows, stencil)
    change = jax.lax.custom_linear_solve(rows, push, solver(precondition), solver(transposed))
    return (solved, outcome), (moved + change, jax.tree.map(jnp.zeros_like, outcome))
