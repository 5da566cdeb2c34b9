"""Write the manual's lists of flags, config keys and Python names from the code.

Run `python docs/generate.py` after changing a help text, a key or a public docstring. It replaces
what follows `MARKER` in each page, and keeps the introduction above it.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jaxsoc
from jaxsoc._scenario import _PARTS
from jaxsoc.cli import _COMMANDS

FOLDER = Path(__file__).parent / "reference"
MARKER = "<!-- docs/generate.py writes the rest of this page. -->"
PACKAGES = (
    "jaxsoc",
    "jaxsoc.model",
    "jaxsoc.data",
    "calibration",
    "jaxsoc.trading.studies",
    "jaxsoc.report",
)
# The attributes and methods that stay stable, beside the config keys. A class's others may change.
MEMBERS = {
    "BacktestResult": "model currency headline days daily gains gains_at_imbalance_price "
    "performance skipped caveats settings refits savings monthly balancing breakdown trade_off "
    "fills trades trajectories summary save",
    "Comparison": "table settings days caveats summary save",
    "Config": "replace",
    "DeskConfig": "fitted_until replace problem",
    "DeskFit": "config tables estimates kept frozen days notes reversion currency summary",
    "DeskPaths": "production price delivered closing_price",
    "DeskProblem": "replace config during risk_charge aversion_charge curtailed",
    "Diagnostics": "pit scores step_coverage day_coverage log_likelihood autocorrelation",
    "Estimate": "value standard_error low high",
    "Fit": "params estimates standard_errors converged losses notes",
    "Forecasts": "products vendor latest",
    "Grid": "named",
    "IntradayPrices": "products account currency bin_minutes has_volumes path latest move_hours",
    "Ledger": "pnl rates positions intraday_revenue impact_cost spread_cost imbalance_cost "
    "imbalance turnover",
    "MarketFit": "config tables production price correlation diagnostics notes reversion currency "
    "summary",
    "Observation": "step time time_left production price position expected_delivery problem "
    "signals",
    "Paths": "production price delivered",
    "Policy": "rate shadow_price expected_imbalance covers",
    "PortfolioResult": "farms fees pool products skipped fits caveats summary save",
    "Problem": "replace config",
    "Replay": "pnl pnl_at_imbalance_price rates positions figures",
    "Solution": "expected_pnl objective risk_charge aversion_charge policy status stats method",
    "Status": "OK SWEEP_LIMIT LINEAR_SOLVER NOT_FINITE",
    "Study": "name currency tables caveats skipped settings summary save",
    "Tape": "config delivery_start start_time position auction_position delivery signals",
}


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def parser_of(command: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"jaxsoc.cli._{command}").add_arguments(parser)
    return parser


def spelling(action: argparse.Action) -> str:
    words = action.option_strings[:1]
    if action.metavar:
        words.append(str(action.metavar))
    elif action.choices:
        words.append("|".join(map(str, action.choices)))
    elif action.nargs != 0:
        words.append(action.dest.upper())
    return " ".join(words) + ("..." if action.nargs == "+" else "")


def flag_line(action: argparse.Action) -> str:
    return f"- `{spelling(action)}`: {(action.help or '') % vars(action)}"


def commands() -> Iterator[str]:
    """Lay out the parsers' actions, since argparse's own help varies with Python and terminal."""
    parsers = {command: parser_of(command) for command in _COMMANDS}
    actions = {command: parser._actions for command, parser in parsers.items()}
    takers = defaultdict(list)
    for command in _COMMANDS:
        for action in actions[command]:
            takers[flag_line(action)].append(command)
    for command, job in _COMMANDS.items():
        needed = [spelling(action) for action in actions[command] if action.required]
        yield f"## {command}"
        yield f"`{' '.join(['jaxsoc', command, *needed])}`: {job}."
        own = [line for line, names in takers.items() if names == [command]]
        yield "\n".join(own)
        if len(own) < len(actions[command]):
            yield f"It also takes [shared flags](#shared). {parsers[command].epilog or ''}".strip()
    yield "## Shared"
    groups = defaultdict(list)
    for line, names in takers.items():
        if len(names) > 1:
            groups[tuple(names)].append(line)
    for group, lines in groups.items():
        yield f"For {listed(group)}:"
        yield "\n".join(lines)


def attributes_of(kind: type) -> dict[str, str]:
    """Read the section "Attributes" of a class's docstring."""
    section = inspect.cleandoc(kind.__doc__ or "").partition("Attributes:\n")[2]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def default_of(kind: type, field: dataclasses.Field) -> str:
    value = getattr(kind(), field.name) if kind is jaxsoc.Venue else field.default
    if value is None and field.metadata.get("absent") == 0:
        value = 0
    return "" if value in (None, "") else f"`{json.dumps(value)}`"


def keys() -> Iterator[str]:
    for model in ("paper", "desk"):
        yield f"## The {model}'s model"
        for table, kind in _PARTS[model].items():
            header = "[[farm]]" if kind is jaxsoc.Farm else f"[{table}]"
            meanings = attributes_of(kind)
            if kind is jaxsoc.DeskMarket:  # Its docstring leaves the shared keys to `Market`.
                meanings = attributes_of(jaxsoc.Market) | meanings
            rows = {
                field.name: (default_of(kind, field), meanings[field.name].replace("|", r"\|"))
                for field in dataclasses.fields(kind)
            }
            yield f"### `{header}`, class `{kind.__name__}`"
            yield from key_table(rows, _PARTS["paper"].get(table) if model == "desk" else None)


def key_table(rows: dict[str, tuple[str, str]], earlier: type | None) -> Iterator[str]:
    """Give the rows as a table, but only name those that an `earlier` class has word for word."""
    same = []
    if earlier is not None:
        meanings = attributes_of(earlier)
        for field in dataclasses.fields(earlier):
            if rows.get(field.name) == (default_of(earlier, field), meanings[field.name]):
                same.append(field.name)
    if same:
        yield f"As [above](#the-papers-model): {listed(same)}."
    lines = [f"| `{key}` | {' | '.join(row)} |" for key, row in rows.items() if key not in same]
    if lines:
        yield "\n".join(["| key | default | meaning |", "|---|---|---|", *lines])


def name_line(name: str, value: Any) -> str:
    if not callable(value):
        return f"- `{name}` is {value}."
    sentence = re.split(r"(?<=\.)\s", value.__doc__ or "")[0]
    if inspect.isclass(value):
        members = MEMBERS.get(name, "").split()
        known = {*dir(value), *getattr(value, "__dataclass_fields__", ()), *attributes_of(value)}
        if missing := set(members) - known:
            raise AttributeError(f"{name} has lost the stable names {sorted(missing)}")
        return f"- `{name}`: {sentence}" + (f" It has {listed(members)}." if members else "")
    parameters = inspect.signature(value).parameters.values()
    needed = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    return f"- `{name}({', '.join(needed)})`: {sentence}"


def python() -> Iterator[str]:
    seen = []
    table_classes = [kind for kinds in _PARTS.values() for kind in kinds.values()]
    for package in PACKAGES:
        module = importlib.import_module(package)
        values = {name: getattr(module, name) for name in module.__all__}
        new = {name: v for name, v in values.items() if not (v in seen or inspect.ismodule(v))}
        seen += new.values()
        plots = [name for name in new if name.startswith("plot_")]
        tables = [name for name, value in new.items() if value in table_classes]
        yield f"## `{package.replace('.trading', '')}`"
        yield "\n".join(name_line(name, v) for name, v in new.items() if name not in plots + tables)
        if tables:
            yield f"These are [the tables of a config](keys.md): {listed(tables)}."
        if plots:
            yield f"Each plot takes an optional `ax` and returns matplotlib axes: {listed(plots)}."


def pages() -> Iterator[tuple[Path, str]]:
    """Yield each generated page's path, and the text that it should hold."""
    for blocks in (commands, keys, python):
        path = FOLDER / f"{blocks.__name__}.md"
        introduction = path.read_text(encoding="utf-8").partition(MARKER)[0].rstrip()
        yield path, "\n\n".join([introduction, MARKER, *filter(None, blocks())]) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8", newline="\n")
