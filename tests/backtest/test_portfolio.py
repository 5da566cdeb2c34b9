"""What each farm costs alone and in the pool, and its fee."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import Farm, InputError, report
from jaxsoc.data import read_market, timing_of, write_market
from jaxsoc.pooling._result import fair_shares, quote
from jaxsoc.pooling._tables import Tables
from tests.backtest import desks
from tests.backtest.markets import SHORT, hourly_market, in_quarters, local
from tests.cases import EXAMPLES

pytestmark = pytest.mark.unoptimised
PRICES = ["day_ahead_price", "intraday_index", "imbalance_price_short", "imbalance_price_long"]
COSTS = ["cost_alone", "cost_marginal", "cost_share"]


def farm(seed, scale=1.0, days=14):
    """A farm with its own errors, in a market with two imbalance prices."""
    market, rng = hourly_market(days), np.random.default_rng(seed)
    price, forecast = market["day_ahead_price"], scale * market["forecast_mw"] / 10
    columns = {"forecast_mw": forecast, "capacity_mw": 100 * scale}
    columns["actual_mw"] = forecast + scale * rng.normal(0, 3, len(market))
    columns |= dict(zip(PRICES, (price, price + 1, price + 20, price - 10), strict=True))
    return pd.DataFrame(columns)


def naive_cost(tables, rows):
    """The cost of never trading, straight from the tables."""
    first = tables[0].loc[rows]
    short = sum(table.loc[rows, "forecast_mw"] - table.loc[rows, "actual_mw"] for table in tables)
    price = first["imbalance_price_short"].where(short > 0, first["imbalance_price_long"])
    return (short * (price - first["day_ahead_price"])).sum()


@functools.cache
def three_farms():
    tables = {"a": farm(1), "=b": farm(2, 0.5).iloc[48:], "<c>": farm(3, 2.0).drop(columns=PRICES)}
    tables["a"].loc[local("2024-01-08 12:00"), "actual_mw"] = np.nan
    return tables, jaxsoc.portfolio(tables, desks.UNCURTAILED, grid="fast")


def test_farms_are_compared_on_shared_products_and_their_shares_add_up():
    tables, result = three_farms()
    rows = tables["=b"].index.drop(local("2024-01-08 12:00"))
    assert (result.days, result.products) == (12, len(rows))
    assert result.skipped["reason"].tolist() == ["farm a: actual_mw is missing"]
    idle = result.farms[result.farms["strategy"] == "day_ahead"].set_index("farm")
    priced = {name: table.combine_first(farm(0)[PRICES]) for name, table in tables.items()}
    pooled = naive_cost(list(priced.values()), rows)
    for name, table in priced.items():
        others = [each for other, each in priced.items() if other != name]
        expected = (
            table.loc[rows, "actual_mw"].sum(),
            naive_cost([table], rows),
            pooled - naive_cost(others, rows),
        )
        np.testing.assert_allclose(
            idle.loc[name, ["energy_mwh", *COSTS[:2]]].astype(float), expected
        )
    assert (idle["cost_marginal"] < idle["cost_share"]).all() and (
        idle["cost_share"] < idle["cost_alone"]
    ).all()
    pool = result.pool.set_index("strategy")["cost"]
    np.testing.assert_allclose(
        result.farms.groupby("strategy")["cost_share"].sum()[pool.index], pool
    )
    assert pool["day_ahead"] == pytest.approx(pooled)


def test_the_outputs_say_what_was_kept_and_what_the_history_cannot_show(tmp_path):
    result = three_farms()[1]
    text = " ".join(report.portfolio_text(result, "page").split())
    assert "3 farms, compared on the 287 products" in text and "Left out: 1 product." in text
    assert "All kept the config, since under 7 days come before the start" in text
    assert (
        "12 days cannot show the months that it lacks (Feb," in text and "90 % confidence" in text
    )
    result.save(tmp_path)
    saved = pd.read_csv(tmp_path / "farms.csv")
    assert list(saved) == ["farm", "strategy", "energy_mwh", *COSTS] and saved["farm"][1] == "'=b"
    report.write_portfolio_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;c&gt;" in page and "<c>" not in page and "nan" not in page.split()


def test_two_farms_get_their_shapley_values_and_one_pays_all():
    alone, pool = np.array([[10.0, 4.0], [3.0, 8.0]]), np.array([9.0, 11.0])
    shares = fair_shares(alone, pool - alone[::-1], pool, np.ones(2))
    np.testing.assert_allclose(shares, (alone + pool - alone[::-1]) / 2)
    np.testing.assert_allclose(fair_shares(alone, alone, alone.sum(axis=0), np.ones(2)), alone)
    result = jaxsoc.portfolio({"a": farm(1, days=3)}, desks.UNCURTAILED, grid="fast")
    assert np.ptp(result.farms[COSTS], axis=1).max() < 1e-9
    assert result.fees["fee"].isna().all() and "It takes ten days" in result.caveats[0]


def test_a_fee_covers_a_later_year_about_as_often_as_it_says():
    """Days come in spells, with a correlation of one half from each to the next."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        noise = np.convolve(rng.normal(size=500), 0.5 ** np.arange(12), "valid")
        energy = rng.uniform(50, 150, len(noise))
        costs = energy * (5 + 3 * noise)
        covered.append(
            quote(costs[:92], energy[:92], 0.9)["fee"] > costs[-365:].sum() / energy[-365:].sum()
        )
    assert np.mean(covered) == pytest.approx(0.9, abs=0.045)  # Three standard errors.


def test_a_pool_is_known_no_sooner_than_its_slowest_farm():
    late = read_market(farm(1).reset_index(), actual_delay=90, forecast_published="18:00")
    tables = Tables({"late": late, "fine": in_quarters(farm(2))}, jaxsoc.Venue())
    pool, fine = (timing_of(tables.of([names])) for names in (["late", "fine"], ["fine"]))
    assert [
        set(pool[n]) for n in ("actual_delay_minutes", "actual_minutes", "forecast_published_hour")
    ] == [{90}, {60}, {18}]
    assert "actual_delay_minutes" not in fine and tables.notes[0].startswith(
        "late: its meter is 90"
    )
    total = in_quarters(farm(1) + farm(2))["actual_mw"]
    np.testing.assert_allclose(tables.of([["late", "fine"]])["actual_mw"], total)


@pytest.mark.parametrize(
    ("farms", "choices", "cause"),
    [
        (
            {"a": farm(1).iloc[:48], "b": farm(2).iloc[72:]},
            {},
            "share no day: 'a' ends on 2024-01-02",
        ),
        (
            {"a": farm(1), "b": farm(2).shift(freq="1h")},
            {},
            "farm 'b': its day_ahead_price differs",
        ),
        (
            {"a": farm(1), "b": in_quarters(farm(2) * 3)},
            {},
            "farm 'a': its day_ahead_price differs",
        ),
        ({"a": farm(1), "b": farm(2).shift(freq="30min")}, {}, "do not line up"),
        ({"a": farm(1), "b": farm(2).drop(columns="actual_mw")}, {}, "farm 'b': .*actual_mw"),
        ({"a": farm(1)}, {"capacity": 5}, "capacity= does not apply"),
        ({"a": farm(1)}, {"confidence": 95}, "confidence= must be between"),
        ({"a": farm(1)}, {"config": SHORT}, "for the desk's model"),
        (
            {"north": farm(1)},
            {"config": desks.DESK.replace(farms=[Farm("nord", 100)])},
            "called 'north'",
        ),
        ([farm(1)], {}, "must map the name"),
    ],
)
def test_farms_that_cannot_be_pooled_are_refused(farms, choices, cause):
    with pytest.raises(InputError, match=cause):
        jaxsoc.portfolio(farms, **{"config": desks.UNCURTAILED} | choices)


@pytest.mark.slow
def test_each_farm_is_fitted_on_earlier_days_alone_and_keeps_its_own_curtailment():
    config = desks.UNCURTAILED.replace(farms=[Farm("a", 60, 70), Farm("b", 40)])

    def run(later):
        tables = {"a": farm(1, 0.6, 30), "b": farm(2, 0.4, 30).loc[local("2024-01-16") :]}
        tables["a"].loc[local("2024-01-23") :, "actual_mw"] *= later
        return jaxsoc.portfolio(tables, config, start="2024-01-20", end="2024-01-22", grid="fast")

    result = run(1.0)
    assert result.fits["farm a"] == "fitted on 18 earlier days" and result.kept == ["farm b"]
    pd.testing.assert_frame_equal(run(0.5).farms, result.farms, check_exact=True)
    idle = result.farms.query("strategy == 'day_ahead'")["cost_alone"].tolist()
    rows = pd.date_range(local("2024-01-20"), periods=72, freq="h")
    assert idle[0] < 0 and idle[1] == pytest.approx(naive_cost([farm(2, 0.4, 30)], rows))


@pytest.mark.slow
def test_a_small_new_farm_does_not_pay_for_the_fit_that_it_lacks():
    """The config assumes so small a premium that only a fitted policy trades."""
    tables = {name: farm(seed, days=30) for seed, name in enumerate("ab")}
    for table in tables.values():
        table["actual_mw"] = 0.9 * table["forecast_mw"] + table["actual_mw"].diff().fillna(0) / 9
    tables["new"] = farm(3, 0.01, 30).loc[local("2024-01-20") :]
    config = desks.UNCURTAILED.replace(premium_short=0.1, premium_long=0.1)
    result = jaxsoc.portfolio(tables, config, grid="fast")
    pool, new = result.pool.set_index("strategy")["cost"], result.farms.query("farm == 'new'")
    assert result.kept == ["farm new"] and pool["optimal"] < 0.8 * pool["day_ahead"]
    assert (new["cost_share"] < new["cost_alone"]).all()


@pytest.mark.parametrize("position", ["day-ahead", "bid"])
@pytest.mark.slow
def test_a_pool_curtails_only_what_each_farm_really_had(position):
    """A farm that stands still would be curtailed all the time, and must change nothing."""
    tables = {"idle": farm(1, days=4).assign(forecast_mw=0.0, actual_mw=0.0), "b": farm(2, days=4)}
    own = [Farm("idle", 100, 500), Farm("b", 100, 0)]
    config = desks.UNCURTAILED.replace(farms=own, capacity=None)
    result = jaxsoc.portfolio(tables, config, grid="fast", position=position)
    pool = result.pool.set_index("strategy")
    np.testing.assert_allclose(pool.loc[["day_ahead", "follow_forecast"], "saved"], 0, atol=1e-6)
    # The policy expects the errors of a plant of twice the size, which moves its cost by 7 %.
    assert (pool["saved"].abs() < 0.1 * pool["cost"]).all()


@pytest.mark.slow
def test_the_turkish_farms_cost_what_their_files_say(cli, real_data, tmp_path):
    files = [real_data / "turkey_2024" / f"{name}.csv" for name in ("eber", "maslaktepe")]
    flags = "--config", EXAMPLES / "turkey.toml", "--start", "2024-05-01", "--out", tmp_path
    status, out, err = cli("portfolio", *files, *flags)
    assert status == 0 and "fitted to each farm and to the pool on earlier days" in " ".join(
        out.split()
    )
    assert "2024-06-18 06:00, 2024-07-09 06:00" in err and "only repeats the day-ahead price" in err
    tables = [pd.read_csv(file, index_col="time", parse_dates=True) for file in files]
    tables = [table.rename(columns=lambda name: name.split()[0]) for table in tables]
    skipped = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["skipped"]
    rows = pd.to_datetime([row["delivery_start"] for row in skipped], utc=True)
    idle = pd.read_csv(tmp_path / "farms.csv").query("strategy == 'day_ahead'")
    found = [*idle["cost_alone"], idle["cost_share"].sum()]
    left_out = [naive_cost(group, rows) for group in (tables[:1], tables[1:], tables)]
    np.testing.assert_allclose(np.add(found, left_out), [4_195_409, 3_307_775, 5_955_363], atol=1)


def test_two_files_of_one_name_are_refused(cli, tmp_path):
    jaxsoc.save_scenario(desks.DESK, tmp_path / "desk.toml")
    for folder in "ab":
        write_market(farm(1), tmp_path / folder / "market.csv")
    files = tmp_path / "a" / "market.csv", tmp_path / "b" / "market.csv"
    status, _, err = cli("portfolio", *files, "--config", tmp_path / "desk.toml", "--out", tmp_path)
    assert status == 2 and "would both be the farm 'market'" in err
