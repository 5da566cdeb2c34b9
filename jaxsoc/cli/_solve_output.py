"""What `jaxsoc solve` prints, from the figures of its JSON."""

import textwrap
from typing import Any

import numpy as np

_WHAT_IFS = {
    "forecast_error": "a forecast with 10 % less error",
    "spread": "a 10 % narrower spread",
    "premium": "10 % smaller premiums",
    "impact": "10 % less impact",
    "fee": "a 10 % lower fee",
}


def _print_balancing(result: dict[str, Any], has_risk: bool) -> None:
    curtails = any(figures["curtailed"] for figures in result["balancing"].values())
    columns = {
        "cost": ("cost", "EUR/MWh", 3),
        "standard_error": ("+/-", "", 3),
        "expected_pnl": ("P&L", "EUR", 2),
        **({"objective": ("less risk", "EUR", 2)} if has_risk else {}),
        "turnover": ("turnover", "MWh", 2),
        "imbalance": ("imbalance", "MWh", 2),
        **({"curtailed": ("curtailed", "MWh", 2)} if curtails else {}),
    }
    rows = [["", *(column[line] for column in columns.values())] for line in (0, 1)]
    for name, figures in result["balancing"].items():
        cells = ((figures[key], decimals) for key, (_, _, decimals) in columns.items())
        rows.append([name, *("n/a" if v is None else f"{v:z,.{d}f}" for v, d in cells)])
    first, *widths = (max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True))
    print("\nExpected balancing cost per MWh of forecast; lower is better")
    for name, *texts in rows:
        line = (f"{text:>{width + 2}}" for text, width in zip(texts, widths, strict=True))
        print(f"  {name:<{first}}{''.join(line)}".rstrip())
    print(
        "The start price stands in for the day-ahead price. Differences from optimal are simulated"
        f"\non {result['paths']:,} paths of the model, +/- one standard error."
    )
    if has_risk:
        print("The optimal policy maximises the P&L less risk, so a rival may cost less.")


def _print_sensitivities(result: dict[str, Any]) -> None:
    if "what_ifs" in result:
        print("\nEUR that this product would gain, to first order, from")
        for name, gain in result["what_ifs"].items():
            print(f"  {_WHAT_IFS[name]:<36}{gain:>z16,.2f}")
    print("\nEUR of expected P&L per unit of")
    for table, slopes in result["sensitivities"].items():
        for key, slope in slopes.items():
            if key == "forecast":
                key, slope = "forecast (all values)", np.sum(slope)
            if np.ndim(slope) == 0:
                print(f"  {f'{table}.{key}':<36}{slope:>z16,.2f}")


def print_solution(result: dict[str, Any]) -> None:
    has_balancing, has_risk = "balancing" in result, result["objective"] != result["expected_pnl"]
    if has_balancing:
        start = result["start"]
        print(
            f"Start         {start['forecast']:,g} MWh forecast, {start['position']:,g} MWh sold, "
            f"{start['price']:,g} EUR/MWh, {start['time_left']:.4g} h to gate closure"
        )
    decimals = 2 if has_balancing else 0
    print(f"Expected P&L  {result['expected_pnl']:z,.{decimals}f} EUR, if the model holds")
    if has_risk:
        print(f"Objective     {result['objective']:z,.2f} EUR, after the risk charge")
    print(f"First rate    {result['rate']:z,.1f} MWh an hour")
    print(f"Shadow price  {result['shadow_price']:,.2f} EUR/MWh")
    print(f"Solver        {result['method']}")
    for name, count in result["stats"].items():
        print(f"  {name.replace('_', ' '):<22}{count:>6}")
    if has_balancing:
        _print_balancing(result, has_risk)
    if "sensitivities" in result:
        _print_sensitivities(result)
    if has_balancing:
        print()
        for caveat in result["caveats"]:
            print("- " + "\n  ".join(textwrap.wrap(caveat, 98, break_on_hyphens=False)))
