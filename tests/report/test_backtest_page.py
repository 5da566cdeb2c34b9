"""A backtest's plots, and its page in a browser."""

import dataclasses
import re
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from jaxsoc import InputError, report
from jaxsoc.report._style import strategy_colour
from jaxsoc.trading.backtest import backtest
from tests.backtest.desks import desk_result
from tests.backtest.markets import SHORT, hourly_market, plain_result, quoted
from tests.report.pictures import undrawn
from tests.report.results import built_desk, built_paper

MARKUP = '<img src=x onerror="document.title=1">$\\oops{$.csv'


@pytest.fixture(scope="module")
def trajectory():
    return built_paper().trajectories("2024-01-10 23:00")


@pytest.mark.parametrize("name", ["cumulative_pnl", "pnl_boxes", "pnl_violins", "pnl_parts"])
def test_a_plot_of_results_draws_on_the_given_axes_in_euros(name):
    ax, settings = Figure().add_subplot(), dict(matplotlib.rcParams.items())
    assert getattr(report, f"plot_{name}")(built_paper(), ax) is ax
    assert ax.has_data() and "EUR" in ax.get_xlabel() + ax.get_ylabel()
    assert dict(matplotlib.rcParams.items()) == settings


@pytest.mark.parametrize(
    ("name", "column", "unit"),
    [
        ("positions", "position", "MWh"),
        ("rates", "rate", "MWh an hour"),
        ("traded_price", "price", "EUR/MWh"),
        ("seen_production", "production_mw", "MW"),
    ],
)
def test_a_plot_of_a_product_shows_its_column(trajectory, name, column, unit):
    ax = getattr(report, f"plot_{name}")(trajectory)
    optimal = trajectory.query("strategy == 'optimal'")[column]
    np.testing.assert_array_equal(ax.lines[0].get_ydata()[:-1], optimal[:-1])
    assert ax.get_ylabel().endswith(f"({unit})")


def test_a_strategy_has_one_colour_of_its_own(trajectory):
    result = built_paper()
    own = {"day_ahead": "mine", "follow_forecast": "yours"}
    result = dataclasses.replace(result, days=result.days.replace(own))
    trajectory = trajectory.replace(own)
    expected = [strategy_colour(name, result.daily) for name in result.daily]
    assert len(set(expected)) == 5
    for ax in (report.plot_cumulative_pnl(result), report.plot_rates(trajectory)):
        assert [line.get_color() for line in ax.lines] == expected
    assert [
        to_hex(box.get_facecolor()) for box in report.plot_pnl_boxes(result).patches
    ] == expected


def test_several_products_are_not_drawn_as_one():
    with pytest.raises(InputError, match="one product, not of 2"):
        report.plot_rates(built_paper().trajectories(["2024-01-10 23:00", "2024-01-11 23:00"]))


@pytest.mark.slow
def test_one_day_makes_a_page(tmp_path):
    result = backtest(hourly_market(), SHORT, start="2024-01-10", end="2024-01-10")
    report.write_backtest_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("<img ") == 8 and "1 of 1 day." in page
    assert ">nan" not in page.lower()


@undrawn
@pytest.mark.slow
def test_the_papers_model_on_own_prices_leads_with_real_imbalance_prices(tmp_path):
    days = [f"2024-01-{day:02}" for day in range(2, 14)]
    result = backtest(hourly_market(), SHORT, prices=quoted(days))
    real = result.days.groupby("strategy")["pnl_at_imbalance_price"].mean()
    gain = real["optimal"] - real["day_ahead"]
    lead = f"the optimal policy {'lost' if gain < 0 else 'gained'} {abs(gain):,.0f} EUR a day"
    report.write_backtest_report(result, tmp_path / "page.html")
    assert f'"lead">At real imbalance prices, {lead}' in (tmp_path / "page.html").read_text(
        encoding="utf-8"
    )
    assert report.backtest_text(result, tmp_path).startswith(f"At real imbalance prices, {lead}")
    assert not report.backtest_text(plain_result(), tmp_path).startswith("At real")


def with_gains(days, gains):
    """The built desk, whose cost is 3 EUR/MWh less each strategy's gain, which may be a series."""
    table = built_desk().days.iloc[: days * 24 * 7].drop(columns="pnl_at_imbalance_price")
    table["delivery_start"] += pd.Timedelta(days=24)  # From 26 January on.
    gain = sum((table["strategy"] == name) * amount for name, amount in gains.items())
    pnl = table["day_ahead_value"] + (gain - 3) * table["delivered_mwh"]
    return dataclasses.replace(built_desk(), days=table.assign(pnl=pnl))


@pytest.mark.parametrize(
    ("days", "gains", "said"),
    [
        (
            13,
            {"optimal": 1, "slices": 2},
            r"if you only sell day-ahead: [\d,]+ EUR. 95 % interval: .* Per MWh: 3.00 EUR \(3.00 "
            r".* would have saved: [\d,]+ EUR.* Per MWh: 1.00 .* The saving is beyond noise. The "
            "policy was cheaper on 13 of 13 days.* 24 % of the saving.* The cheapest rival, "
            "Slices, cost 1.00 EUR per MWh. The policy cost 1.00 more .* beyond noise.",
        ),
        (13, {"optimal": -1}, r"have cost: [\d,]+ EUR more.* Per MWh: 1.00 .* The loss is beyond"),
        (5, {"optimal": 1}, "Too few days to tell.* No simple rule"),
        (13, {}, "would have saved: nothing. It made no difference on any day."),
    ],
)
def test_the_desks_dozen_lines_say_the_cost_the_saving_and_how_sure_it_is(days, gains, said):
    text = report.backtest_text(with_gains(days, gains), "page")
    assert re.search(said, " ".join(text.split())) and len(text.splitlines()) <= 12


def test_a_saving_from_three_days_is_shown_as_such_and_the_months_add_up():
    day = built_desk().days["delivery_start"].dt.day
    result = with_gains(13, {"optimal": day.map({3: 30, 9: 20, 10: 10}).fillna(-2)})
    energy = result.days.query("strategy == 'optimal'").groupby(day)["delivered_mwh"].sum()
    best, found = energy[[3, 9, 10]] @ [30, 20, 10], result.savings
    assert found["best_days"] == ["2024-01-27", "2024-02-02", "2024-02-03"]
    assert found["saved_on_best_days"] == pytest.approx(best)
    assert found["saved"] == pytest.approx(best - 2 * energy.drop([3, 9, 10]).sum())
    assert "could be luck" in result.headline[2] and "the others lost" in result.headline[2]
    np.testing.assert_allclose(
        result.monthly["cost"], [3 * energy.loc[:7].sum(), 3 * energy.loc[8:].sum()]
    )
    bars = [bar.get_height() for bar in report.plot_months(result).patches]
    np.testing.assert_allclose(bars[2:], 3 - result.monthly["saved"] / result.monthly["energy_mwh"])


def test_the_real_costs_parts_add_up_and_rivals_that_coincide_are_shown_once():
    result = built_desk()
    *_, total = result._findings.tables["split"].rows
    assert (
        total[1] == f"{result.savings['cost']:,.0f}"
        and total[3] == f"{result.savings['saved']:,.0f}"
    )
    assert [row[0] for row in result._findings.tables["costs"][1].rows] == [
        "Optimal",
        "Day-ahead only = Buy back",
        "Follow forecast = Slices = Last hour",
    ]


@pytest.mark.parametrize("plot", [report.plot_trade_off, report.plot_savings])
def test_a_legend_of_long_labels_leaves_the_plot_its_room(plot):
    ax = plot(built_desk())
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1
    assert ax.get_position().width > 0.75


@undrawn
def test_a_policy_that_changed_nothing_has_no_best_or_worst_product(tmp_path):
    for gains, is_shown in (({}, False), ({"optimal": 1}, True)):
        saved = dataclasses.replace(with_gains(5, gains), _replay=None)
        report.write_backtest_report(saved, page := tmp_path / "page.html")
        assert ("The best, the median" in page.read_text(encoding="utf-8")) == is_shown


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.mark.slow
def test_the_desks_first_screen_holds_the_whole_answer_and_the_page_prints(browser, tmp_path):
    report.write_backtest_report(desk_result(), tmp_path / "report.html")
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert "Balancing cost" in page.inner_text(".cards") and "How sure" in page.inner_text(".cards")
    assert "nan" not in page.inner_text("body").lower().split()
    for width, height in ((1280, 720), (360, 640)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.locator(".cards").evaluate("e => e.getBoundingClientRect().bottom") < height
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, within the margins.
    assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_the_page_in_a_browser(browser, tmp_path):
    result = built_paper()
    named = dataclasses.replace(result, days=result.days.replace("follow_forecast", MARKUP))
    path = tmp_path / "report.html"
    report.write_backtest_report(named, path, command=f"jaxsoc backtest {MARKUP}")

    requests, errors = [], []
    page = browser.new_page()
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(path.as_uri())
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    text = page.inner_text("body")
    assert drawn == [True] * 16
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert f"jaxsoc backtest {MARKUP}" in text and f"over {MARKUP}" in text
    assert "Best: delivery on" in text and "seven earlier days" in text
