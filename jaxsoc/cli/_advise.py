"""`jaxsoc advise`."""

import argparse
import json

from jaxsoc import advise, load_policy

_STATE = {
    "time": "hours from the scenario's time 0",
    "production": "the latest production (for the desk, its forecast), as a share of capacity",
    "price": "the market's mid price, per MWh",
    "position": "MWh sold so far",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY", help="a file from `jaxsoc solve --out`")
    for flag, meaning in _STATE.items():
        parser.add_argument(f"--{flag}", type=float, required=True, help=meaning)


def run(args: argparse.Namespace) -> None:
    policy = load_policy(args.policy)
    advice = advise(policy, **{flag: getattr(args, flag) for flag in _STATE})
    if args.json:
        print(json.dumps(advice._asdict()))
        return
    action = "Hold" if advice.energy == 0 else "Sell" if advice.energy > 0 else "Buy"
    amount = f" {abs(advice.order_mw):,.3f} MW ({abs(advice.energy):,.3f} MWh)"
    side = "short" if advice.expected_imbalance > 0 else "long"
    print(f"{action}{amount if advice.energy else ''} over the next {advice.minutes:.3g} minutes")
    print(f"Rate                {advice.rate:,.2f} MWh an hour")
    print(f"Shadow price        {advice.shadow_price:,.2f} {policy.problem.venue.currency}/MWh")
    print(f"Expected imbalance  {advice.expected_imbalance:,.2f} MWh ({side}, if trading stopped)")
