"""The implicit production-price step: one matrix-free lineax solve for all positions."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import lineax as lx
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from jaxsoc.solvers.grid._settings import Grid
from jaxsoc.solvers.grid._stencil import Stencil
from jaxsoc.solvers.grid._tridiagonal import Row, solve_chain

Cube = Float[Array, "price production position"]
Operator = Callable[[Cube], Cube]


class LinearSolve(NamedTuple):
    iterations: Float[Array, ""]
    failed: Float[Array, ""]
    """1 if the tolerance was missed."""


def outflow(stencil: Stencil, values: Cube) -> Cube:
    """Σ weight·(W - W at neighbour): -Δt times the generator."""
    padded = jnp.pad(values, ((1, 1), (1, 1), (0, 0)))
    lines = values.reshape(-1, values.shape[-1])
    far = [lines.at[index].get(mode="promise_in_bounds") for index in stencil.oblique.neighbours]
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
        chain = Row(weights[0], weights[1], jnp.eye(len(keep)), keep)
        return solve_chain(lambda row: row, chain, keep.shape)

    price = inverse((stencil.price + weight)[:, :, columns // 2], stencil.keep)
    production = inverse((stencil.production + weight)[:, rows // 2], jnp.ones(columns))
    production = jnp.where(stencil.keep[:, None, None] > 0, production, jnp.eye(columns))

    def apply(values: Cube) -> Cube:
        values = jnp.matmul(production, values, precision="highest")
        return jnp.tensordot(price, values, 1, precision="highest")

    return apply


def _bicgstab(
    grid: Grid, matvec: Operator, precondition: Operator, right_side: Cube
) -> tuple[Cube, LinearSolve]:
    """lineax's BiCGStab, restarted on the true residual after each iteration.

    Left to run, it divides zero by zero once it is exact, and in float32 it takes a negative inner
    product for a breakdown. The preconditioner is good enough that restarts cost nothing.
    """
    structure = jax.eval_shape(lambda: right_side)
    operator, preconditioner = (
        lx.FunctionLinearOperator(function, structure) for function in (matvec, precondition)
    )
    solver = lx.BiCGStab(rtol=0.0, atol=0.0, max_steps=1)
    tolerance = max(grid.linear_tolerance, 100 * float(jnp.finfo(right_side.dtype).eps))
    size = jnp.max(jnp.abs(right_side))

    def judged(solution: Cube) -> tuple[Cube, Array]:
        return solution, jnp.any(jnp.abs(right_side - matvec(solution)) > tolerance * size)

    def iterate(state: tuple[Cube, Array, Array]) -> tuple[Cube, Array, Array]:
        solution, _, count = state
        residual, options = (
            (right_side - matvec(solution)) / size,
            {"preconditioner": preconditioner},
        )
        change = lx.linear_solve(operator, residual, solver, options=options, throw=False).value
        # A NaN means that half an iteration was exact. The residual is then as good a guess.
        return *judged(
            solution + size * jnp.where(jnp.isfinite(change), change, residual)
        ), count + 1

    solution, unsolved, count = jax.lax.while_loop(
        lambda state: state[1] & (state[2] < grid.max_linear_iterations),
        iterate,
        (*judged(precondition(right_side)), jnp.zeros((), float)),
    )
    return solution, LinearSolve(count, unsolved.astype(float))


def xy_step(
    grid: Grid, stencil: Stencil, values: Cube, edge_rises: Float[Array, " price"] | None = None
) -> tuple[Cube, LinearSolve]:
    """Solve the stencil's rows for W, with `values` or, in slope rows, `edge_rises` on the right.

    The unknown is the change W - values, which starts warm and keeps its digits in float32.
    Derivatives are implicit: one more solve, with the transposed stencil.
    """
    precondition = _line_solves(jax.lax.stop_gradient(stencil))

    def transposed(vector: Cube) -> Cube:
        return jax.linear_transpose(precondition, vector)(vector)[0]

    right_side = -outflow(stencil, values)
    if edge_rises is not None:
        right_side += edge_rises[:, None, None]
    change, outcome = jax.lax.custom_linear_solve(
        lambda change: stencil.keep[:, None, None] * change + outflow(stencil, change),
        right_side,
        lambda matvec, vector: _bicgstab(grid, matvec, precondition, vector),
        lambda matvec, vector: _bicgstab(grid, matvec, transposed, vector),
        has_aux=True,
    )
    return values + checkpoint_name(change, "solved"), jax.lax.stop_gradient(outcome)
