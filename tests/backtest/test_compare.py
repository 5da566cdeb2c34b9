"""Backtests side by side."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxsoc
from jaxsoc import InputError, report
from jaxsoc.intervals import ratio_interval
from tests.report.results import built_desk, built_paper

REAL = "pnl_at_imbalance_price"


def changed(result, gain=0.0, rows=np.s_[:], **settings):
    """The same backtest, in which the policy earns `gain` more on each MWh."""
    days = result.days
    more = gain * days["delivered_mwh"] * (days["strategy"] == "optimal")
    days = days.assign(**{name: days[name] + more for name in ("pnl", REAL)})[rows]
    return dataclasses.replace(
        result, days=days.reset_index(drop=True), settings=result.settings | settings
    )


def second(comparison, strategy="optimal"):
    return comparison.table[comparison.table["strategy"] == strategy].iloc[1]


def test_pairing_by_day_finds_a_gain_that_the_days_noise_would_hide():
    base = built_desk()
    days = base.days["delivery_start"].dt.day
    noisy = changed(base, gain=20 * np.sin(days))
    comparison = jaxsoc.compare({"old": noisy, "new": changed(noisy, 0.5 + 0.1 * np.cos(days))})
    row, energy = (
        second(comparison),
        noisy._dated.query("strategy == 'optimal'").groupby("day")["delivered_mwh"].sum(),
    )
    gains = ((0.5 + 0.1 * np.cos(energy.index.day)) * energy).to_numpy()
    assert (
        row["difference"] == pytest.approx(-gains.sum() / energy.sum())
        and row["verdict"] == "lower"
    )
    assert (row["low"], row["high"]) == pytest.approx(ratio_interval(-gains, energy.to_numpy()))
    assert comparison.table["mean"][0] == pytest.approx(
        noisy.balancing["cost"]["imbalance_price", "optimal"]
    )
    assert second(comparison, "slices")["verdict"] == "the same"
    assert second(jaxsoc.compare([base, noisy]))["verdict"] == "within noise"


def test_only_shared_products_count_and_the_rest_are_named():
    base = built_desk()
    starts = base.days["delivery_start"]
    early = changed(base, 99.0 * (starts.dt.day < 5), starts.dt.day < 9)
    late = changed(base, rows=(starts.dt.day >= 5) & (starts.dt.hour != 7))
    comparison = jaxsoc.compare([early, late])
    assert comparison.days == 4 and second(comparison)["difference"] == 0
    assert second(comparison)["verdict"] == "too few days"
    assert comparison.caveats[0] == "run 1: 76 of its 168 products are not paired."


def test_hours_and_quarter_hours_are_paired_on_whole_days():
    base = built_desk()
    days = base.days.set_index(["delivery_start", "strategy"]) / 4
    parts = [
        days.reset_index().assign(
            delivery_start=lambda t, n=n: t["delivery_start"] + pd.Timedelta(minutes=15 * n)
        )
        for n in range(4)
    ]
    config = base.settings["config"] | {
        "market": base.settings["config"]["market"] | {"delivery_minutes": 15}
    }
    quarters = dataclasses.replace(
        base,
        days=pd.concat(parts, ignore_index=True)[7:],
        settings=base.settings | {"config": config},
    )
    comparison = jaxsoc.compare([base, quarters])
    assert comparison.days == 12 and second(comparison)["verdict"] == "the same"
    assert comparison.settings.loc["market.delivery_minutes"].tolist() == ["60", "15"]


def test_runs_without_real_prices_get_a_verdict_only_if_they_assume_the_same():
    base = built_desk()
    unpriced = dataclasses.replace(
        changed(base, 1.0), days=changed(base, 1.0).days.drop(columns=REAL)
    )
    comparison = jaxsoc.compare([base, unpriced])
    assert comparison.settlement == "premium" and second(comparison)["verdict"] == "lower"
    assert comparison.caveats[0].startswith("run 2 had no real imbalance prices")
    refits = [{"config": {"market": {"premium_short": 1, "premium_long": 1}}}]
    comparison = jaxsoc.compare([base, dataclasses.replace(unpriced, refits=refits)])
    assert second(comparison)["verdict"].startswith("no verdict")
    steeper = base.settings["config"]["market"] | {"imbalance_impact": 0.5}
    refits = [{"config": {"market": steeper}}]
    comparison = jaxsoc.compare([base, dataclasses.replace(unpriced, refits=refits)])
    assert second(comparison)["verdict"].startswith("no verdict")


@pytest.mark.parametrize(
    ("first", "other", "has_verdict"),
    [
        ([], [4, 4, 4], True),
        ([4, 4], [4, 4, 4], True),
        ([4, 5], [4, 5], True),
        ([], [4, 4, 5], False),
        ([], [5, 5], False),
        ([4, 5], [5, 4], False),
        ([4, 4, 5], [4, 5, 5], False),
    ],
)
def test_refits_that_keep_the_premiums_keep_the_verdict(first, other, has_verdict):
    """Each run is given by its refits' premium_short. One without refits has the config's 4."""

    def unpriced(result, premiums):
        market = result.settings["config"]["market"]
        refits = [{"config": {"market": market | {"premium_short": each}}} for each in premiums]
        return dataclasses.replace(result, days=result.days.drop(columns=REAL), refits=refits)

    base = built_desk()
    comparison = jaxsoc.compare([unpriced(base, first), unpriced(changed(base, 1.0), other)])
    assert second(comparison)["verdict"].startswith("lower" if has_verdict else "no verdict")


def test_a_comparison_repeats_the_hindsight_of_a_run():
    base = built_desk()
    fitted = changed(base, 1.0, config=base.settings["config"] | {"fitted_until": "2024-01-09"})
    first, second = jaxsoc.compare([base, fitted]).caveats
    assert "hindsight" not in first and second.startswith("run 2: ") and "hindsight" in second


def test_the_papers_runs_are_compared_by_their_daily_pnl():
    comparison = jaxsoc.compare([built_paper(), changed(built_paper(), 2.0)])
    energy = built_paper().days["delivered_mwh"].mean()
    assert second(comparison)["difference"] == pytest.approx(2 * energy)
    assert "A higher P&L, beyond noise" in report.comparison_text(comparison)


def test_runs_that_cannot_be_compared_are_refused():
    base = built_desk()
    is_early = base.days["delivery_start"].dt.day < 8
    hours = base.days["delivery_start"].dt.hour
    for runs, cause in (
        (
            [changed(base, rows=is_early), changed(base, rows=~is_early)],
            "share no days.*2024-01-07",
        ),
        ([base, dataclasses.replace(base, currency="GBP")], "in EUR and run 2 in GBP"),
        ([changed(base, rows=hours == 3), changed(base, rows=hours == 19)], "the same deliveries"),
        ([base, built_paper()], "measure different things"),
        ([base], "two or more"),
        ([base, 3], "run 2 is a int"),
    ):
        with pytest.raises(InputError, match=cause):
            jaxsoc.compare(runs)


def test_the_command_names_runs_by_their_folders(cli, tmp_path):
    built_desk().save(tmp_path / "north" / "out")
    changed(built_desk(), 1.0, opens="15:00").save(tmp_path / "south" / "out")
    folders = tmp_path / "north" / "out", tmp_path / "south" / "out"
    status, out, _ = cli("compare", *folders, "--out", tmp_path / "both")
    assert status == 0 and "A lower balancing cost, beyond noise" in " ".join(out.split())
    assert "opens" in out and (tmp_path / "both" / "comparison.html").exists()
    saved = json.loads((tmp_path / "both" / "comparison.json").read_text(encoding="utf-8"))
    assert saved == json.loads(cli("compare", *folders, "--json")[1])
    assert [row["run"] for row in saved["table"][:2]] == list(map(str, folders))
    assert "--strategy cannot be 'slice'" in cli("compare", *folders, "--strategy", "slice")[2]
    assert cli("compare", folders[0], tmp_path / "none")[0] == 2
