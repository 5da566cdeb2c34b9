import jax
import numpy as np
import pytest

from calibration import _search, fit_price, fit_windows
from jaxsoc.errors import InputError
from jaxsoc.model import Price
from tests.calibration.reference import FREQUENT, REVERSED, TABLE_1, YEAR, exact_fit, price_paths

JUMPS = {name: value for name, value in TABLE_1.items() if name.startswith("jump")}


def values(fit):
    return {name: float(getattr(fit.params, name)) for name in TABLE_1}


@pytest.fixture(scope="module")
def month():
    return price_paths(TABLE_1, 0.25, 24, seed=4, paths=30)


@pytest.mark.parametrize(
    ("truth", "powers"),
    [(TABLE_1, [1, -1, -1, -1, 1, 1]), (FREQUENT, [-1, 1, 1, 1, -1, 1]), (REVERSED, [1] * 6)],
    ids=["table 1", "frequent jumps", "reversed"],
)
@pytest.mark.slow
def test_a_year_gives_the_truth_and_exact_maximum_likelihood(truth, powers):
    path = price_paths(truth, 0.25, YEAR, seed=1)
    off = {name: truth[name] * 3.0**power for name, power in zip(truth, powers, strict=True)}
    off["jump_up_probability"] = min(off["jump_up_probability"], 0.99)
    own, far = fit_price(path, 0.25), fit_price(path, 0.25, start=off)
    exact, errors = exact_fit(truth, path, 0.25)
    for fit in (own, far):
        assert fit.converged and not fit.notes
        assert values(fit) == pytest.approx(truth, rel=0.1)
        assert fit.standard_errors == pytest.approx(errors, rel=0.25)
        for name, value in values(fit).items():
            assert abs(value - exact[name]) < errors[name], name
    assert far.losses[0] > far.losses[-1] + 0.1


@pytest.mark.parametrize(
    ("step", "days"), [pytest.param(1.0, 730, marks=pytest.mark.slow), (1 / 12, 120)]
)
def test_other_steps_with_gaps_and_unequal_paths(step, days):
    paths = price_paths(TABLE_1, step, 24, seed=2, paths=days)
    rng = np.random.default_rng(0)
    paths[rng.random(paths.shape) < 0.05] = np.nan
    ragged = [path[: rng.integers(len(path) // 2, len(path))] for path in paths]
    fit = fit_price(ragged, step)
    assert fit.observations == sum(np.isfinite(np.diff(path)).sum() for path in ragged)
    for name, (value, error, _, _) in fit.estimates.items():
        assert abs(value - TABLE_1[name]) < 3 * error < 0.3 * value


@pytest.mark.slow
def test_data_without_jumps_give_none():
    fit = fit_price(price_paths(TABLE_1 | {"jump_intensity": 0}, 0.25, YEAR, seed=3), 0.25)
    assert fit.params.jump_variance_rate == 0
    assert fit.params.sigma == pytest.approx(4.7, rel=0.02)
    assert set(fit.estimates) == {"sigma", "kappa"}
    assert "no jumps" in str(fit)


def test_without_jumps_the_fit_is_least_squares(month):
    fit = fit_price(month, 0.25, frozen={"jump_intensity": 0})
    before, after = month[:, :-1].ravel(), month[:, 1:].ravel()
    decay = before @ after / (before @ before)
    assert fit.params.decay(0.25) == pytest.approx(decay, rel=1e-4)
    spread = np.sqrt(np.mean((after - decay * before) ** 2))
    assert fit.params.diffusion_scale(0.25) == pytest.approx(spread, rel=1e-3)


def test_frozen_names_hold_their_start_or_default(month):
    fit = fit_price(month, 0.25, start={"kappa": 0.0}, frozen=["kappa", *JUMPS])
    assert values(fit) == TABLE_1 | {"kappa": 0.0, "sigma": fit.estimates["sigma"].value}
    assert list(fit.estimates) == ["sigma"]
    scored = fit_price(month, 0.25, start=Price(sigma=5), frozen=list(TABLE_1))
    assert values(scored) == TABLE_1 | {"sigma": 5} and not scored.estimates


@pytest.mark.slow
def test_the_seed_alone_decides_the_result(month):
    first, other = (fit_price(month, 0.25, frozen=JUMPS, seed=seed) for seed in (0, 1))
    with jax.enable_x64(False):
        again = fit_price(month, 0.25, frozen=JUMPS, seed=0)
        assert not jax.config.jax_enable_x64
    assert first.estimates == again.estimates != other.estimates


def test_windows_equal_single_fits_and_share_one_program(month, capsys):
    windows = [month[:8], month[8:18], month[18:]]
    alone = fit_price(windows[2], 0.25, frozen=JUMPS)
    programs = _search._terms_and_gradient._cache_size()
    fits = fit_windows(fit_price, windows, step=0.25, frozen=JUMPS, progress=True)
    assert [fit.observations for fit in fits] == [8 * 96, 10 * 96, 12 * 96]
    assert fits[2].estimates == alone.estimates
    assert _search._terms_and_gradient._cache_size() == programs
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(InputError, match="window 0: too few"):
        fit_windows(fit_price, [month[0, :20], month], step=0.25)


@pytest.mark.slow
def test_an_extreme_spike_is_a_jump_and_leaves_sigma_alone(month):
    spiked = month.copy()
    spiked[0, 50:] += 9999 * np.exp(-0.2083 * 0.25 * np.arange(47))
    fit = fit_price(spiked, 0.25)
    assert fit.converged
    assert fit.params.sigma == pytest.approx(4.7, rel=0.1)


@pytest.mark.slow
def test_a_side_without_jumps_is_named_as_not_identified():
    fit = fit_price(price_paths(TABLE_1 | {"jump_up_probability": 1}, 0.25, 720, seed=5), 0.25)
    assert any("jump_down_mean" in note for note in fit.notes)
    assert fit.params.up_intensity == pytest.approx(0.4167, rel=0.2)


def test_a_random_walk_is_not_called_diverging():
    walks = np.cumsum(np.random.default_rng(3).normal(size=(300, 96)), axis=1)
    before, after = walks[:, :-1].ravel(), walks[:, 1:].ravel()
    walks *= (1.0015 * (before @ before) / (before @ after)) ** np.arange(96)
    fit = fit_price(walks, 0.25, frozen={"jump_intensity": 0})
    assert fit.params.kappa < 1e-3 and fit.standard_errors["kappa"] == np.inf


def test_a_search_that_is_cut_short_says_so(month, monkeypatch):
    monkeypatch.setattr(_search, "_MOST_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="stopped short"):
        fit = fit_price(month, 0.25, start={"sigma": 100}, frozen=JUMPS)
    assert not fit.converged and "did not converge" in str(fit)


@pytest.mark.slow
def test_stale_prices_are_named_as_the_cause_of_divergence(month):
    with pytest.raises(InputError, match=r"diverges: the price does not move in 7\d %"):
        fit_price(np.repeat(month[:, ::4], 4, axis=1), 0.25)


NOISE = np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize(
    ("deviations", "options", "message"),
    [
        (NOISE[:30], {}, "too few observations of the price: 30 values give 29 pairs"),
        (NOISE[:, None], {}, "200 values give 0 pairs"),
        ([], {}, "too few"),
        (np.full((3, 100), np.nan), {}, "too few"),
        (np.full((3, 100), 7.0), {}, "constant"),
        (np.zeros(100), {}, "constant"),
        (0.9 ** np.arange(100), {}, "no noise"),
        (1.05 ** np.arange(200) + NOISE, {}, "diverges: the price deviations grow by 5 %"),
        (np.append(NOISE, np.inf), {}, r"deviations\[0, 200\] is inf"),
        (np.zeros((2, 2, 100)), {}, r"\(paths, times\)"),
        (["a", "b"], {}, "must hold numbers"),
        (NOISE, {"step": 0}, "step must be"),
        (NOISE, {"step": np.nan}, "step must be"),
        (NOISE, {"seed": -1}, "seed must be"),
        (NOISE, {"frozen": "sigm"}, "did you mean 'sigma'"),
        (NOISE, {"frozen": {"sigma": 0}}, "sigma cannot be frozen at 0"),
        (NOISE, {"frozen": {"jump_intensity": 40}}, "10 jumps a step"),
        (NOISE, {"start": {"kappa": -1}}, "price.kappa must be at least 0"),
        (NOISE, {"start": 3}, "start must be a Price"),
    ],
)
def test_bad_input_is_refused_with_its_cause(deviations, options, message):
    with pytest.raises(InputError, match=message):
        fit_price(deviations, **{"step": 0.25} | options)
