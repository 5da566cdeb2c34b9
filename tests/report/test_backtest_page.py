"""A backtest's plots, and its page in a browser."""

import dataclasses
import re
import shutil

import matplotlib
import numpy as np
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


@pytest.mark.parametrize(
    ("days", "said"),
    [
        (
            13,
            "Slices cost least: .* against Optimal's .* Optimal cost 1.00 less than only selling "
            "day-ahead .*, which is beyond noise. It lost to Slices beyond noise. Its difference "
            "from Follow forecast, Last hour and Buy back is within noise.",
        ),
        (5, "1.00 less than only selling day-ahead. It takes ten days"),
    ],
)
def test_the_desks_finding_says_which_strategy_by_how_much_and_how_sure(days, said, tmp_path):
    table = built_desk().days.iloc[: days * 24 * 7].drop(columns="pnl_at_imbalance_price")
    noise = np.where(table["delivery_start"].dt.day % 3, 1, -1) * table["delivery_start"].dt.day
    gains = table["strategy"].map({"day_ahead": -1, "slices": 2}).fillna(0)
    gains -= (table["strategy"] == "last_hour") * (noise - noise.mean()) / 10
    result = dataclasses.replace(
        built_desk(), days=table.assign(pnl=gains * table["delivered_mwh"])
    )
    assert re.search(said, " ".join(report.backtest_text(result, tmp_path).split()))


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.mark.slow
def test_the_desks_first_screen_holds_the_whole_answer(browser, tmp_path):
    report.write_backtest_report(desk_result(), tmp_path / "report.html")
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    assert "cost least" in page.inner_text(".lead") and "95 % interval" in page.inner_text(".lead")
    tables = page.locator(".pair .scroll").all()
    assert [table.evaluate("e => e.scrollWidth - e.clientWidth") for table in tables] == [0, 0]
    assert tables[0].evaluate("e => e.getBoundingClientRect().bottom") < 800
    assert "nan" not in page.inner_text("body").lower().split()
    page.set_viewport_size({"width": 360, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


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
