"""`jaxsoc solve`."""

import argparse
import json
import os
from typing import Any

import numpy as np

from jaxsoc import Solution, load_problem, save_policy, sensitivities, solve
from jaxsoc._scenario import tables_of
from jaxsoc.cli._solver_options import add_solver_arguments, chosen_grid
from jaxsoc.errors import InputError

_START = {
    "time": ("start_time", "hours"),
    "production": ("start_production", "a share of capacity"),
    "price": ("start_price", "EUR/MWh"),
    "position": ("initial_position", "MWh sold"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file (TOML)")
    add_solver_arguments(parser)
    parser.add_argument("--out", metavar="POLICY", help="save the policy for `jaxsoc advise`")
    parser.add_argument(
        "--sensitivities",
        action="store_true",
        help="also give the derivatives of the expected P&L",
    )
    state = parser.add_argument_group("the current state, to solve again after a new forecast")
    for flag, (_, unit) in _START.items():
        state.add_argument(f"--{flag}", type=float, help=unit)


def _summary(solution: Solution) -> dict[str, Any]:
    problem, policy = solution.policy.problem, solution.policy
    state = (problem.start.time, *problem.start_state)
    return {
        "expected_pnl": float(solution.expected_pnl),
        "method": solution.method,
        "converged": bool(solution.status == 0),
        "rate": float(policy.rate(*state)),
        "shadow_price": float(policy.shadow_price(*state)),
        "stats": {name: int(count) for name, count in solution.stats.items()},
    }


def _print_sensitivities(tables: dict[str, dict[str, Any]]) -> None:
    print("\nEUR of expected P&L per unit of")
    for table, slopes in tables.items():
        for key, slope in slopes.items():
            if key == "forecast":
                key, slope = "forecast (all values)", np.sum(slope)
            if np.ndim(slope) == 0:
                print(f"  {f'{table}.{key}':<36}{slope:>16,.2f}")


def run(args: argparse.Namespace) -> None:
    if args.out and os.path.realpath(args.out) == os.path.realpath(args.scenario):
        raise InputError(f"--out {args.out} would overwrite the scenario; choose another name")
    state = {key: getattr(args, flag) for flag, (key, _) in _START.items()}
    problem = load_problem(args.scenario).replace(
        **{key: value for key, value in state.items() if value is not None}
    )
    solution = solve(problem, args.method, chosen_grid(args))
    result = _summary(solution)
    if args.out:
        save_policy(solution.policy, args.out)
    if args.sensitivities:
        gradient = sensitivities(problem, args.method, chosen_grid(args))
        result["sensitivities"] = tables_of(gradient, only_numbers=True)
        del result["sensitivities"]["start"]["time"]  # Decisions are discrete.
    if args.json:
        print(json.dumps(result))
        return
    print(f"Expected P&L  {result['expected_pnl']:,.0f} EUR, if the model holds")
    print(f"First rate    {result['rate']:,.1f} MW")
    print(f"Shadow price  {result['shadow_price']:,.2f} EUR/MWh")
    print(f"Solver        {result['method']}")
    for name, count in result["stats"].items():
        print(f"  {name.replace('_', ' '):<22}{count:>6}")
    if args.sensitivities:
        _print_sensitivities(result["sensitivities"])
    if args.out:
        print(f"Saved the policy to {args.out}")
