"""No command replaces an input, or changes what else belongs to a file that it rewrites."""

import json
import shutil
import tomllib

import pytest

import jaxsoc
from jaxsoc.cli import _parser
from jaxsoc.cli._output import repeating
from jaxsoc.data import generate_market, read_market, write_market
from jaxsoc.report._fitted_file import save_fit
from tests.backtest.markets import SHORT_FILE
from tests.cases import EXAMPLES
from tests.report.pictures import undrawn


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_market(market := generate_market(20), "data/market.csv")
    market[["forecast_mw"]].to_csv("forecast.csv")
    (tmp_path / "short.toml").write_text(SHORT_FILE, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize("config", [("--config", "farm.toml"), ()])
@undrawn
@pytest.mark.slow
def test_calibrate_changes_only_the_fitted_keys_of_a_users_file(config, cli, folder):
    farm, page = folder / "farm.toml", folder / "farm.html"
    mine = (EXAMPLES / "farm.toml").read_text(
        encoding="utf-8"
    ) + "\n[start]\nprice = 70.0  # Monday's\n"
    farm.write_bytes(mine.replace("\n", "\r\n").encode())
    farm.chmod(0o600)
    page.write_text("<title>Calibration</title> of my own", encoding="utf-8")
    for _ in range(2):
        status, out, _ = cli("calibrate", "data", *config, "--out", farm, "--skip-price", "--json")
        assert status == 0 and json.loads(out)["page"].endswith("farm.2.html")
    fitted = json.loads(out)["params"]["production"]
    expected = mine.replace("alpha = 0.012", f"alpha = {fitted['alpha']}")
    expected = expected.replace("theta0 = 0.0933", f"theta0 = {fitted['theta0']}")
    note, _, rest = farm.read_bytes().decode().partition("\r\n\r\n")
    assert rest == expected.replace("\n", "\r\n") != mine and note.count("by jaxsoc") == 1
    assert (
        page.read_text(encoding="utf-8").endswith("my own") and farm.stat().st_mode & 0o777 == 0o600
    )
    assert jaxsoc.load_problem(farm).production.alpha == fitted["alpha"]


@undrawn
@pytest.mark.slow
def test_calibrate_replaces_its_own_file_and_no_other(cli, folder):
    shutil.copy(EXAMPLES / "farm.toml", folder)
    words, before = ("calibrate", "data", "--skip-price", "--config"), contents(folder)
    status, _, err = cli(*words, "short.toml", "--out", "farm.toml")
    assert status == 2 and "your own settings" in err and contents(folder) == before
    assert cli(*words, "farm.toml", "--out", "fit.toml")[0] == 0
    assert len(jaxsoc.load_problem("fit.toml").price.forecast) == 97
    assert cli(*words, "short.toml", "--out", "fit.toml")[0] == 0
    assert sorted(tomllib.loads((folder / "fit.toml").read_text(encoding="utf-8"))) == [
        "market",
        "production",
    ]


@pytest.mark.parametrize(
    "source, name, words",
    [
        ("forecast.csv", "data/export.csv", "import data --out data/export.csv"),
        ("forecast.csv", "data/export.csv", "import data --out link.csv"),
        ("data/market.csv", "data/days.csv", "backtest data --config short.toml --out data"),
        ("data/market.csv", "details.csv", "backtest details.csv --out ."),
        ("short.toml", "summary.json", "backtest data --config summary.json --out ."),
        pytest.param(
            "data/market.csv",
            "widths.csv",
            "study stencil widths.csv --config short.toml --out .",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_no_command_replaces_an_input(source, name, words, cli, folder):
    shutil.copy(source, name)
    (folder / "link.csv").symlink_to(name)
    before = contents(folder)
    status, _, err = cli(*words.split())
    assert status == 2 and "would overwrite an input" in err and contents(folder) == before


def test_import_writes_its_table_again_unless_values_would_go(cli, folder):
    words = ("import", "data", "--out", "data/joined.csv")
    assert cli(*words)[0] == cli(*words)[0] == 0
    whole = read_market("data/joined.csv")
    write_market(whole.assign(actual_mw=whole["actual_mw"][:-1]), "data/market.csv")
    status, _, err = cli(*words)
    assert status == 2 and "values of actual_mw that" in err
    assert read_market("data/joined.csv").equals(whole)


INPUT_FLAGS = ("--config", "--describe", "--prices", "--price-forecast")


@pytest.mark.parametrize(
    "command, flags",
    [
        ("backtest", INPUT_FLAGS),
        ("calibrate", INPUT_FLAGS),
        ("study fans", INPUT_FLAGS[:2]),
        ("import", ["--describe"]),
    ],
)
def test_a_second_input_does_not_drop_the_first(command, flags, cli):
    for flag in flags:
        status, _, err = cli(*command.split(), "market.csv", "--out", "out", flag, "a", flag, "b")
        assert status == 2 and f"{flag} is given twice, for a and b" in err
        assert ("warning: " in err) == (flag == "--config"), "only a config may be overridden"


def test_a_flag_may_repeat_its_input_or_override_a_number():
    words = "backtest m.csv --out out --forecasts ./a --forecasts a --forecasts b --seed 1 --seed 2"
    args = _parser("backtest").parse_args(words.split())
    assert repeating(args).endswith("m.csv --out out --seed 2 --forecasts ./a --forecasts b")


@pytest.mark.parametrize(
    "written, cause",
    [
        ("price = { kappa = 1.0 sigma = 2.0}", "is not valid TOML"),
        ("[price]\nsigma = 2.0", "does not hold the values"),
        ("[price]\nkappa = 1.0\nsigma = 2.5", "does not hold the values"),
    ],
)
def test_a_config_outlives_a_faulty_toml_writer(written, cause, tmp_path, monkeypatch):
    (path := tmp_path / "mine.toml").write_text("price = { kappa = 1.0 }", encoding="utf-8")
    before = contents(tmp_path)
    for writer in ("tomlkit.dumps", "tomli_w.dumps"):
        monkeypatch.setattr(writer, lambda _: written)
    with pytest.raises(jaxsoc.InputError, match=cause):
        save_fit({"price": {"sigma": 2.0}}, path, config=None, note="")
    with pytest.raises(jaxsoc.InputError, match=cause):
        jaxsoc.save_scenario({"price": {"kappa": 1.0, "sigma": 2.0}}, path)
    assert contents(tmp_path) == before

    monkeypatch.undo()
    save_fit({"price": {"sigma": 2.0}}, path, config=None, note="")
    assert tomllib.loads(path.read_text(encoding="utf-8")) == {"price": {"kappa": 1, "sigma": 2}}
