"""Messages name flags on the command line, and arguments in Python."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

import calibration
import jaxsoc
from jaxsoc import InputError, data, report, studies
from jaxsoc._flags import ARGUMENTS, naming_flags, spell
from jaxsoc.cli import main
from jaxsoc.data._description import FLAGS, settings_of

ROOT = Path(__file__).parents[1]
SPELLINGS = {
    "give --installed MW": "give installed=MW",
    "--volume-share needs --prices.": "volume_share= needs prices=.",
    "give --prices or --simulate-prices": 'give prices= or prices="simulated"',
    "--freeze: no parameter 'x'": "frozen=: no parameter 'x'",
    "--freeze sigma: too low": 'frozen="sigma": too low',
    "try --freeze jump_intensity=0.": 'try frozen={"jump_intensity": 0}.',
    "the desk's model: give --model desk, it's": "the desk's model: give model=\"desk\", it's",
    "with --zone (Austria: --zone AT)": 'with zone= (Austria: zone="AT")',
    "--zone chooses another": "zone= chooses another",
    "--start 2024-02-01 is late": 'start="2024-02-01" is late',
    "give --interval 15": "give interval=15",
    "--column actual=Power (kW): no": 'columns={"actual": "Power (kW)"}: no',
    "--sum or --where NAME=VALUE": 'sum=True or where={"NAME": "VALUE"}',
    'with --where "Site name=a b", or': 'with where={"Site name": "a b"}, or',
    "give --stamp my meter.csv=end, or": 'give describe={"my meter.csv": {"stamp": "end"}}, or',
    "--trade-back (trade_back=True) trades": "trade_back=True trades",
    "a --sum b.csv: give --sum": "a --sum b.csv: give sum=True",
}


@pytest.mark.parametrize(("written", "spelled"), SPELLINGS.items())
def test_an_error_is_spelled_for_its_reader_even_inside_another(written, spelled):
    error = InputError(written)
    assert str(error) == str(pickle.loads(pickle.dumps(error))) == spelled
    assert str(InputError(f"{error}; or give --seed 1")) == f"{spelled}; or give seed=1"
    with naming_flags():
        assert str(InputError(f"window 2: {error}")) == f"window 2: {written}"


@pytest.mark.parametrize(
    "message",
    [
        "run `jaxsoc solve x --out y`, and give y",
        "no column 'a --sum b' among \"it's --zone AT\"",
        "cannot read wind--zone.csv, old/--sum, --sum.csv or --start-2024",
        "north --zone AT.csv, line 3: '--' is no number",
        "ignoring --some-other-flag",
    ],
)
def test_commands_and_the_text_of_users_stay_as_they_are(message):
    assert str(InputError(message)) == message


def test_the_same_mistake_names_a_flag_in_a_command_and_an_argument_in_python(tmp_path, capsys):
    path = tmp_path / "market.csv"
    times = pd.date_range("2024-01-01", periods=4, freq="h", tz="UTC", name="time")
    pd.DataFrame({"actual_mw": [1, 2, 3, 4], "capacity_mw": 9}, times).to_csv(path)
    assert main(["import", str(path), "--installed", "0"]) == 2
    assert main(["import", str(path), "--installed", "5"]) == 0
    said = capsys.readouterr().err
    assert "error: --installed must be" in said and "warning: --installed was not used" in said
    with pytest.raises(InputError, match=r"^installed= must be"):
        data.read_market(path, installed=0)
    with pytest.warns(UserWarning, match="^installed= was not used"):
        data.read_market(path, installed=5)


def texts_of(node):
    """Yield the strings of some code but for its docstrings, with X for each value put into one."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(p.value if isinstance(p, ast.Constant) else "X " for p in node.values)
        for part in node.values:
            if isinstance(part, ast.FormattedValue):
                yield from texts_of(part)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts_of(child)


def test_every_flag_in_a_message_of_the_library_has_its_argument():
    paths = [path for name in ("jaxsoc", "calibration") for path in (ROOT / name).rglob("*.py")]
    sources = [path.read_text(encoding="utf-8") for path in paths if path.parent.name != "cli"]
    texts = [text for code in sources if "--" in code for text in texts_of(ast.parse(code))]
    texts += settings_of({name: {"a": "b"} for name in FLAGS}).values()
    # This pattern is wider than the one that spells flags, to find those that it misses.
    flag = re.compile(r"--(?!xla_)[a-z]")
    with_flags = [text for text in texts if flag.search(text)]
    assert len(with_flags) > 100
    assert [text for text in with_flags if flag.search(re.sub("`.*?`", "", spell(text)))] == []


def test_every_argument_is_one_that_a_public_function_takes():
    functions = [
        *(jaxsoc.backtest, jaxsoc.orders, calibration.fit_market, report.write_calibration),
        *(jaxsoc.bids, jaxsoc.portfolio, report.write_comparison_report),
        *(data.read_market, data.fetch_market, data.read_intraday_prices, studies.impact),
    ]
    taken = {name for function in functions for name in inspect.signature(function).parameters}
    assert {argument.name.partition("=")[0] for argument in ARGUMENTS.values()} <= taken
