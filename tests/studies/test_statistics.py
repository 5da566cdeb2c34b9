"""Pooling from sketches, against the same figures from all the paths."""

import numpy as np
import pytest
from matplotlib.cbook import boxplot_stats

from jaxsoc.trading.studies._many_days import Sketch, changes, pooled


def draws(days, paths, seed=0):
    """(days, 2 levels, paths): skewed, and the second level differs by day and by path."""
    rng = np.random.default_rng(seed)
    first = rng.normal(0, 3, (days, 1)) + rng.gamma(2, 2, (days, paths))
    second = 1.5 * first + rng.normal(4, 1, (days, 1)) + rng.normal(0, 1, (days, paths))
    return np.stack([first, second], axis=1)


def sketch(pnl):
    return Sketch.stack([Sketch.of(day) for day in pnl])


def test_pooled_figures_are_those_of_all_paths():
    pnl = draws(7, 30_000)
    for level, row in pooled(sketch(pnl), [0, 1]).iterrows():
        everything = pnl[:, level].ravel()
        box = boxplot_stats(everything)[0]
        assert [row["mean"], row["std"]] == pytest.approx([everything.mean(), everything.std()])
        assert row["day_std"] == pytest.approx(pnl[:, level].std(axis=1).mean())
        # A sketch of 2,000 quantiles misplaces a rank by at most half a bin.
        shares = {"q01": 0.01, "q25": 0.25, "median": 0.5, "q75": 0.75, "q99": 0.99}
        for name, share in shares.items():
            assert np.mean(everything <= row[name]) == pytest.approx(share, abs=1 / 4000)
        assert row["whisker_high"] == pytest.approx(box["whishi"], rel=0.01)
        assert row["share_above"] == pytest.approx(np.mean(everything > box["whishi"]), abs=5e-4)


def test_a_sketch_does_not_grow_with_the_paths():
    few, many = (sum(part.size for part in Sketch.of(draws(1, n)[0])) for n in (5000, 50_000))
    assert few == many


def test_the_error_of_a_change_in_the_mean_is_the_paired_one():
    pnl = draws(12, 500)
    row = changes(sketch(pnl), [0, 1], seed=0).set_index("figure").loc["mean"]
    steps = pnl[:, 1] - pnl[:, 0]
    assert row["change"] == pytest.approx(steps.mean())
    assert row["error"] == pytest.approx(steps.mean(axis=1).std(ddof=1) / np.sqrt(12), rel=0.1)
    within = (steps - steps.mean(axis=1, keepdims=True)).std()
    assert row["path_error"] == pytest.approx(within / np.sqrt(steps.size), rel=0.01)


def test_the_error_of_a_change_in_spread_is_its_scatter_over_new_samples():
    rows = [
        changes(sketch(draws(20, 50, seed)), [0, 1], seed).set_index("figure").loc["iqr"]
        for seed in range(40)
    ]
    scatter = np.std([row["change"] for row in rows], ddof=1)
    assert np.mean([row["error"] for row in rows]) == pytest.approx(scatter, rel=0.3)


def test_one_day_has_no_error_over_days():
    table = changes(sketch(draws(1, 100)), [0, 1], seed=0)
    assert table["error"].isna().all() and table["change"].notna().all()
