"""`jaxsoc study`, the plots and the pages."""

import json
import shlex
import shutil

import pandas as pd
import pytest
from matplotlib.figure import Figure

from jaxsoc import InputError, report, studies
from jaxsoc.data import write_market
from tests.backtest.markets import SHORT_FILE, hourly_market
from tests.cases import slow
from tests.report.pictures import undrawn
from tests.studies.markets import small

pytestmark = pytest.mark.unoptimised

NAMES = [name for name in studies.__all__ if name != "Study"]
MARKUP = '<img src=x onerror="document.title=1">.csv'


@pytest.fixture
def inputs(tmp_path):
    write_market(hourly_market(), tmp_path / MARKUP)
    (tmp_path / "short.toml").write_text(SHORT_FILE, encoding="utf-8")
    return tmp_path / MARKUP, "--config", tmp_path / "short.toml", "--out", tmp_path / "out"


@pytest.mark.parametrize(
    ("plot", "name", "arguments", "unit"),
    [
        ("level_boxes", "jump_intensity", (), "(EUR)"),
        ("level_days", "trading_horizon", (), "(EUR)"),
        ("level_trajectories", "impact", ("rate",), "(MWh an hour)"),
        ("value_section", "value_function", ("start", "production"), "(EUR/MWh)"),
        ("value_slope", "value_function", ("gate",), "(EUR/MWh)"),
        ("fan", "fans", ("price",), "(EUR/MWh)"),
        ("stencil_widths", "stencil", (), "(nodes per price node)"),
        ("volatility", "regularisation", (0.05,), "(1/√h)"),
        ("convergence", "regularisation", (), "(EUR)"),
    ],
)
@pytest.mark.slow
def test_a_plot_draws_its_own_study_on_the_given_axes_with_units(plot, name, arguments, unit):
    draw, ax = getattr(report, f"plot_{plot}"), Figure().add_subplot()
    assert draw(small(name), *arguments, ax=ax) is ax
    assert ax.has_data() and ax.get_ylabel().endswith(unit) and ax.get_xlabel().endswith(")")
    with pytest.raises(InputError, match="this plot takes the study"):
        draw(small("stencil" if name != "stencil" else "fans"), *arguments)


@pytest.mark.parametrize("name", ["impact", *slow(*(n for n in NAMES if n != "impact"))])
def test_every_study_makes_a_page_a_summary_and_its_tables(name, tmp_path):
    study = small(name)
    study.save(tmp_path)
    report.write_study_report(study, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<img " in page and ">nan" not in page.lower()
    assert ("hindsight" in page) == (name != "stencil")
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert summary["study"] == name.replace("_", "-") and summary[next(iter(study.tables))]
    for table, rows in study.tables.items():
        assert pd.read_csv(tmp_path / f"{table}.csv").shape == rows.shape


@undrawn
@pytest.mark.slow
def test_the_command_gives_what_the_function_gives(cli, inputs, tmp_path):
    status, out, _ = cli("study", "jump-intensity", *inputs, "--days", 4, "--paths", 2000, "--json")
    assert status == 0
    assert json.loads(out) == json.loads(
        (tmp_path / "out" / "summary.json").read_text(encoding="utf-8")
    )
    means = [row["mean"] for row in json.loads(out)["levels"]]
    assert means == pytest.approx(list(small("jump_intensity").tables["levels"]["mean"]))


@undrawn
@pytest.mark.slow
def test_one_day_and_one_level_are_printed_with_their_caveats(cli, inputs):
    options = "--days", 1, "--paths", 10, "--levels", "4", "--capacity", 50
    status, out, _ = cli("study", "trading-horizon", *inputs, *options)
    assert status == 0 and "50 MW" in out and "hindsight" in out and "nan" not in out


def test_an_unknown_name_lists_the_studies(cli, inputs):
    status, _, err = cli("study", "jumps", *inputs)
    assert status == 2 and all(name.replace("_", "-") in err for name in NAMES)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("impact", "--paths", 5), "impact does not take --paths"),
        (("impact", "--levels", "a,b"), "--levels takes numbers"),
        (("impact", "--levels", "nan"), "must be finite"),
        (("impact", "--day", "soon"), "day"),
        (("jump-intensity", "--seed", -1), "seed must be"),
    ],
)
def test_bad_options_write_nothing(cli, inputs, tmp_path, words, message):
    status, out, err = cli("study", words[0], *inputs, *words[1:])
    assert (status, out) == (2, "") and message in err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_page_in_a_browser(cli, inputs, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    assert cli("study", "jump-intensity", *inputs, "--paths", 10)[0] == 0
    address, requests, errors = (tmp_path / "out" / "report.html").as_uri(), [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 360, "height": 800}
        )
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", errors.append)
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 2
        command, text = page.inner_text("pre >> nth=0"), page.inner_text("body")
    assert errors == [] and [url for url in requests if not url.startswith("data:")] == [address]
    assert shlex.split(command)[:4] == ["jaxsoc", "study", "jump-intensity", str(inputs[0])]
    assert "is missing\t2024-01-14" in text
