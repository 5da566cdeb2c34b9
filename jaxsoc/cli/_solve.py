"""`jaxsoc solve`."""

import argparse
import itertools
import json
import textwrap
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import Array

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
from jaxsoc._files import same_file, written_as
from jaxsoc._programs import stored_jit
from jaxsoc._scenario import tables_of
from jaxsoc._wording import TextTable, block_text, number, wrapped
from jaxsoc.cli._pictures import PICTURES, check_picture, save_picture
from jaxsoc.cli._solver_options import add_solver_arguments, chosen_grid
from jaxsoc.errors import InputError
from jaxsoc.model import AnyProblem, check, warn_of_german_defaults
from jaxsoc.solvers import quick_sensitivities
from jaxsoc.trading import solve_caveats, warn_if_imbalance_is_free, warn_if_outside_limits

_WHAT_IFS = {
    "forecast_error": "a forecast with 10 % less error",
    "spread": "a 10 % narrower spread",
    "premium": "10 % smaller premiums",
    "impact": "10 % less impact",
    "fee": "a 10 % lower fee",
}
_PATHS = 2_000  # Enough to tell the rivals apart in most cases, and simulated in half a second.
_START = {
    "time": ("start_time", "hours since trading opened"),
    "production": ("start_production", "a share of capacity; for the desk, the latest forecast"),
    "price": ("start_price", "per MWh"),
    "position": ("initial_position", "MWh sold"),
}


def _print_balancing(result: dict[str, Any], has_risk: bool) -> None:
    curtails = any(figures["curtailed"] for figures in result["balancing"].values())
    currency = result["currency"]
    columns = {
        "cost": (f"cost\n{currency}/MWh", 3),
        "standard_error": ("+/-", 3),
        "expected_pnl": (f"P&L\n{currency}", 2),
        **({"objective": (f"objective\n{currency}", 2)} if has_risk else {}),
        "turnover": ("turnover\nMWh", 2),
        "imbalance": ("imbalance\nMWh", 2),
        **({"curtailed": ("curtailed\nMWh", 2)} if curtails else {}),
    }
    rows = [
        [name, *(number(figures[key], decimals) for key, (_, decimals) in columns.items())]
        for name, figures in result["balancing"].items()
    ]
    table = TextTable(["", *(title for title, _ in columns.values())], rows)
    print("\nExpected balancing cost per MWh of forecast; lower is better")
    print(textwrap.indent(block_text(table), "  "))
    print(
        "The start price stands in for the day-ahead price. Differences from optimal are simulated"
        f"\non {result['paths']:,} paths of the model, +/- one standard error."
    )
    if has_risk:
        print("The optimal policy maximises the objective, so a rival may cost less.")


def _print_sensitivities(result: dict[str, Any]) -> None:
    if "what_ifs" in result:
        print(f"\n{result['currency']} that this product would gain, to first order, from")
        for name, gain in result["what_ifs"].items():
            print(f"  {_WHAT_IFS[name]:<40}{gain:>z16,.2f}")
    print(f"\n{result['currency']} of expected P&L per unit of")
    tables = dict(result["sensitivities"])
    for farm in tables.pop("farm", ()):
        tables[f"farm.{farm['name']}"] = {
            key: slope for key, slope in farm.items() if key != "name"
        }
    for table, slopes in tables.items():
        for key, slope in slopes.items():
            if key == "forecast":
                key, slope = "forecast, raised throughout", np.sum(slope)
            if np.ndim(slope) == 0:
                print(f"  {f'{table}.{key}':<40}{slope:>z16,.2f}")


def _print_solution(result: dict[str, Any]) -> None:
    has_balancing, has_risk = "balancing" in result, result["objective"] != result["expected_pnl"]
    currency = result["currency"]
    if has_balancing:
        start = result["start"]
        print(
            f"Start         {start['forecast']:,g} MWh forecast, {start['position']:,g} MWh sold, "
            f"{start['price']:,g} {currency}/MWh, {start['time_left']:.4g} h to gate closure"
        )
    decimals = 2 if has_balancing else 0
    print(f"Expected P&L  {result['expected_pnl']:z,.{decimals}f} {currency}, if the model holds")
    if has_risk:
        print(
            f"Objective     {result['objective']:z,.2f} {currency}, after the charges for risk and "
            "imbalance, which are no money"
        )
    print(f"First rate    {result['rate']:z,.1f} MWh an hour")
    print(f"Shadow price  {result['shadow_price']:,.2f} {currency}/MWh")
    print(f"Solver        {result['method']}")
    for name, count in result["stats"].items():
        print(f"  {name.replace('_', ' '):<22}{count:>6}")
    if has_balancing:
        _print_balancing(result, has_risk)
    if "sensitivities" in result:
        _print_sensitivities(result)
    if has_balancing:
        print("\n" + wrapped(result["caveats"], "- "))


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
        "--paths",
        type=int,
        default=_PATHS,
        metavar="N",
        help=f"compare the desk's strategies on so many simulated paths (default {_PATHS})",
    )
    parser.add_argument(
        "--plot", metavar="PICTURE", help=f"draw the desk's no-trade band ({', '.join(PICTURES)})"
    )
    state = parser.add_argument_group(
        "the start, in place of the file's",
        "The expected P&L counts from it. A desk's policy is the same from any start, and serves "
        "every product. In the paper's model, solve again from here after a new forecast.",
    )
    for flag, (_, unit) in _START.items():
        state.add_argument(f"--{flag}", type=float, help=unit)


@stored_jit()
def _first_decision(policy: Policy) -> tuple[Array, Array]:
    """Return the rate and the shadow price. In one program they share their search."""
    state = (policy.problem.start.time, *policy.problem.start_state)
    return policy.rate(*state), policy.shadow_price(*state)


def _summary(solution: Solution) -> dict[str, Any]:
    problem, (rate, shadow_price) = solution.policy.problem, _first_decision(solution.policy)
    return {
        "expected_pnl": float(solution.expected_pnl),
        "objective": float(solution.objective),
        "currency": problem.venue.currency,
        "method": solution.method,
        "converged": bool(solution.status == 0),
        "rate": float(rate),
        "shadow_price": float(shadow_price),
        "stats": {name: int(count) for name, count in solution.stats.items()},
    }


def _balancing(problem: DeskProblem, solution: Solution, paths: int) -> dict[str, Any]:
    share, price, position = map(float, problem.start_state)
    market, costs = problem.market, balancing_costs(solution, paths=paths)
    return {
        "start": {
            "forecast": share * float(problem.full_delivery),
            "position": position,
            "price": price,
            "time_left": market.gate_closure - market.trading_times[problem.first_step],
        },
        "balancing": {name: cost._asdict() for name, cost in costs.items()},
        "paths": paths,
        "caveats": solve_caveats(problem),
    }


def _check_files(args: argparse.Namespace) -> None:
    files = {"the scenario": args.scenario, "--out": args.out, "--plot": args.plot}
    for (kept, one), (flag, other) in itertools.combinations(files.items(), 2):
        if one and other and same_file(one, other):
            raise InputError(f"{flag} {other} would overwrite {kept}; choose another name")
    check_picture(args.plot)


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
    if isinstance(problem, DeskProblem):
        warn_of_german_defaults(problem)
    return problem


def _draw(policy: Policy, path: str) -> None:
    # Only this needs matplotlib, which is slow to load.
    from jaxsoc.report import plot_no_trade_band

    save_picture(plot_no_trade_band(policy), path)


def _sensitivities(problem: AnyProblem, slopes: AnyProblem) -> dict[str, Any]:
    tables = tables_of(slopes, only_numbers=True)
    del tables["start"]["time"]  # Decisions are discrete.
    if isinstance(problem, DeskProblem) and isinstance(slopes, DeskProblem):
        return {"sensitivities": tables, "what_ifs": what_ifs(problem, slopes)}
    return {"sensitivities": tables}


def _solved(problem: AnyProblem, args: argparse.Namespace) -> dict[str, Any]:
    """Solve, write the files, and return the result. Threads let XLA compile on every core."""
    grid, slopes, balancing = chosen_grid(args), None, None
    with ThreadPoolExecutor() as beside:
        # The desk's table shows no profiles, and without them no gradient need be compiled.
        if args.sensitivities and (args.json or not isinstance(problem, DeskProblem)):
            slopes = beside.submit(lambda: sensitivities(problem, args.method, grid))
        solution = solve(problem, args.method, grid)
        if isinstance(problem, DeskProblem):
            balancing = beside.submit(_balancing, problem, solution, args.paths)
            if args.sensitivities and slopes is None:
                slopes = beside.submit(quick_sensitivities, problem, grid)
        result = _summary(solution)
        if args.out:
            save_policy(solution.policy, args.out)
        if args.plot:
            _draw(solution.policy, args.plot)
    if balancing is not None:
        result |= balancing.result()
    return result if slopes is None else result | _sensitivities(problem, slopes.result())


def run(args: argparse.Namespace) -> None:
    _check_files(args)
    check("--paths", args.paths, 2)
    result = _solved(_problem(args), args)
    if args.json:
        print(json.dumps(result))
        return
    _print_solution(result)
    for what, path in (("policy", args.out), ("picture", args.plot)):
        if path:
            print(f"Saved the {what} to {written_as(path)}")
