"""Prediction error, against a plain NumPy version on the same resamples and against theory for pure noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxboot as jb

LAW = np.random.default_rng(0).normal(size=(2, 14))
X, Y = LAW[0], LAW[0] + LAW[1]


def line(x, y):
    slope = ((x - x.mean()) * y).sum() / ((x - x.mean()) ** 2).sum()
    return {"intercept": y.mean() - slope * x.mean(), "slope": slope}


def on_line(model, x):
    return model["intercept"] + model["slope"] * x


def nearest(model, x):
    seen, labels = model
    return labels[jnp.argmin(jnp.abs(x[:, None] - seen), axis=1)]


def test_every_estimate_is_that_of_a_statsmodels_loop():
    result = jb.prediction_error(line, on_line, pd.Series(X), list(Y), n_resamples=50, key=3, batch_size=16)
    rows = jb.bootstrap(np.arange(14), lambda rows: rows, n_resamples=50, key=3).replicates.astype(int)
    design = sm.add_constant(X)
    fitted = sm.OLS(Y, design).fit().predict(design)
    losses = np.array([(Y - sm.OLS(Y[r], design[r]).fit().predict(design)) ** 2 for r in rows])
    absent = np.array([~np.isin(np.arange(14), r) for r in rows])
    apparent, gamma = np.mean((Y - fitted) ** 2), np.mean((Y[:, None] - fitted) ** 2)
    out = np.mean((losses * absent).sum(axis=0) / absent.sum(axis=0))
    assert apparent < out < gamma
    weight = 0.632 / (1 - 0.368 * (out - apparent) / (gamma - apparent))
    expected = {
        "apparent": apparent,
        "optimism_corrected": apparent + losses.mean() - np.take_along_axis(losses, rows, 1).mean(),
        "out_of_bag": out,
        "no_information": gamma,
        "e632": 0.368 * apparent + 0.632 * out,
        "e632_plus": (1 - weight) * apparent + weight * out,
    }
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected)
    assert result.status == 0 and "e632_plus" in result._repr_html_()


def test_nearest_neighbours_of_pure_noise():
    """The true error is 1/2. The rule fits its own data perfectly, so .632 expects 0.316."""

    def one(key):
        first, second, third = jb.random.split(key, 3)
        x, y = jb.random.uniform(first, (40,)), (jb.random.uniform(second, (40,)) < 0.5).astype(int)
        return jb.core.prediction_error(lambda x, y: (x, y), nearest, x, y, loss="zero_one", n_resamples=50, key=third)

    results = jax.jit(jax.vmap(one))(jb.random.split(jax.random.key(0), 200))
    assert not results.apparent.any() and not results.status.any() and results.e632.dtype == np.float32
    for values, expected in ((results.out_of_bag, 0.5), (results.e632, 0.316)):
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(200)
    assert abs(results.e632_plus.mean() - 0.5) < abs(results.e632.mean() - 0.5) / 2
    assert (results.e632_plus <= results.no_information + 1e-6).all()


def test_failed_refits_are_counted_and_labels_stay_integers():
    def class_means(x, y):
        members = jnp.eye(2)[y]
        return (x["size"] @ members) / members.sum(axis=0)

    def log_loss(y, scores):
        return -jax.nn.log_softmax(scores)[jnp.arange(len(y)), y]

    frame, y = pd.DataFrame({"size": X[:8]}), [0] * 6 + [1] * 2
    with pytest.warns(jb.BootstrapWarning, match="on some resamples, which were left out"):
        result = jb.prediction_error(
            class_means, lambda means, x: -((x["size"][:, None] - means) ** 2), frame, y, loss=log_loss, key=0
        )
    chance = 0.75**8 + 0.25**8  # that a resample lacks a class
    assert abs(result.n_failed - 999 * chance) < 4 * np.sqrt(999 * chance * (1 - chance))
    assert np.isfinite([result.optimism_corrected, result.e632_plus]).all()


def test_rows_that_are_never_left_out_are_flagged():
    with pytest.warns(jb.BootstrapWarning, match="Raise n_resamples to at least"):
        result = jb.prediction_error(line, on_line, X, Y, loss="absolute", n_resamples=2, key=0)
    assert result.apparent == pytest.approx(np.abs(Y - on_line(line(X, Y), X)).mean())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y[1:]}, "same number of rows"),
        ({"x": np.r_[np.nan, X[1:]]}, "x holds NaN"),
        ({"y": ["a"] * 14}, "y holds text"),
        ({"loss": "square"}, "Did you mean 'squared'"),
        ({"loss": lambda y, p: ((y - p) ** 2).mean()}, "one value for each"),
        ({"predict": lambda model, x: model["slope"]}, "a prediction for each"),
        ({"predict": lambda model, x: jnp.stack([x, x], 1)}, "shaped like y"),
        ({"fit": lambda x, y: np.polyfit(x, y, 1)}, "jax.numpy rather than NumPy"),
        ({"fit": X}, "fit must be a function"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jb.prediction_error(**{"fit": line, "predict": on_line, "x": X, "y": Y} | change)
