"""`jaxsoc solve`."""

import argparse
import itertools
import json
from pathlib import Path
from typing import Any

from jaxsoc import (
    DeskProblem,
    Policy,
    Solution,
    balancing_costs,
    load_problem,
    save_policy,
    sensitivities,
    solve,
    what_ifs,
)
from jaxsoc._files import replacing, same_file, written_as
from jaxsoc._scenario import tables_of
from jaxsoc.cli._solve_output import print_solution
from jaxsoc.cli._solver_options import add_solver_arguments, chosen_grid
from jaxsoc.errors import InputError
from jaxsoc.model import AnyProblem
from jaxsoc.trading import solve_caveats, warn_if_imbalance_is_free, warn_if_outside_limits

_PATHS = 10_000
_PICTURES = (".png", ".svg", ".pdf")
_START = {
    "time": ("start_time", "hours since trading opened"),
    "production": ("start_production", "a share of capacity; for the desk, the latest forecast"),
    "price": ("start_price", "EUR/MWh"),
    "position": ("initial_position", "MWh sold"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help="a TOML file: a desk's config, such as the one that `jaxsoc calibrate` writes, or a "
        "scenario of the paper's model",
    )
    add_solver_arguments(parser)
    parser.add_argument(
        "--out", metavar="POLICY", help="save the policy (.npz) for `jaxsoc orders` and `advise`"
    )
    parser.add_argument(
        "--sensitivities",
        action="store_true",
        help="also give the derivatives of the expected P&L and, for the desk's model, what a "
        "better forecast, a narrower spread and smaller premiums are worth",
    )
    parser.add_argument(
        "--plot", metavar="PICTURE", help=f"draw the desk's no-trade band ({', '.join(_PICTURES)})"
    )
    state = parser.add_argument_group(
        "the start, in place of the file's",
        "The expected P&L counts from it. A desk's policy is the same from any start, and serves "
        "every product. In the paper's model, solve again from here after a new forecast.",
    )
    for flag, (_, unit) in _START.items():
        state.add_argument(f"--{flag}", type=float, help=unit)


def _summary(solution: Solution) -> dict[str, Any]:
    problem, policy = solution.policy.problem, solution.policy
    state = (problem.start.time, *problem.start_state)
    return {
        "expected_pnl": float(solution.expected_pnl),
        "objective": float(solution.objective),
        "method": solution.method,
        "converged": bool(solution.status == 0),
        "rate": float(policy.rate(*state)),
        "shadow_price": float(policy.shadow_price(*state)),
        "stats": {name: int(count) for name, count in solution.stats.items()},
    }


def _balancing(problem: DeskProblem, solution: Solution) -> dict[str, Any]:
    share, price, position = map(float, problem.start_state)
    market, costs = problem.market, balancing_costs(solution, paths=_PATHS)
    return {
        "start": {
            "forecast": share * float(problem.full_delivery),
            "position": position,
            "price": price,
            "time_left": market.gate_closure - market.trading_times[problem.first_step],
        },
        "balancing": {name: cost._asdict() for name, cost in costs.items()},
        "paths": _PATHS,
        "caveats": solve_caveats(problem),
    }


def _check_files(args: argparse.Namespace) -> None:
    files = {"the scenario": args.scenario, "--out": args.out, "--plot": args.plot}
    for (kept, one), (flag, other) in itertools.combinations(files.items(), 2):
        if one and other and same_file(one, other):
            raise InputError(f"{flag} {other} would overwrite {kept}; choose another name")
    if args.plot and Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {args.plot} must end in one of {', '.join(_PICTURES)}")


def _problem(args: argparse.Namespace) -> AnyProblem:
    state = {key: getattr(args, flag) for flag, (key, _) in _START.items()}
    problem = load_problem(args.scenario).replace(
        **{key: value for key, value in state.items() if value is not None}
    )
    if args.plot and not isinstance(problem, DeskProblem):
        raise InputError(
            f'--plot draws the desk\'s policy, and {args.scenario} has no model = "desk"'
        )
    warn_if_outside_limits(problem, float(problem.market.initial_position))
    warn_if_imbalance_is_free(problem)
    return problem


def _draw(policy: Policy, path: str) -> None:
    from jaxsoc.report import (
        plot_no_trade_band,
    )  # Only this needs matplotlib, which is slow to load.

    figure: Any = plot_no_trade_band(policy).figure
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=160)


def run(args: argparse.Namespace) -> None:
    _check_files(args)
    problem, grid = _problem(args), chosen_grid(args)
    solution = solve(problem, args.method, grid)
    result = _summary(solution)
    if args.out:
        save_policy(solution.policy, args.out)
    if args.plot:
        _draw(solution.policy, args.plot)
    if isinstance(problem, DeskProblem):
        result |= _balancing(problem, solution)
    if args.sensitivities:
        slopes = sensitivities(problem, args.method, grid)
        result["sensitivities"] = tables_of(slopes, only_numbers=True)
        del result["sensitivities"]["start"]["time"]  # Decisions are discrete.
        if isinstance(problem, DeskProblem) and isinstance(slopes, DeskProblem):
            result["what_ifs"] = what_ifs(problem, slopes)
    if args.json:
        print(json.dumps(result))
        return
    print_solution(result)
    for what, path in (("policy", args.out), ("picture", args.plot)):
        if path:
            print(f"Saved the {what} to {written_as(path)}")
