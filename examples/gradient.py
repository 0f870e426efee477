"""Choose a portfolio by gradient ascent on the lower confidence limit of its mean return.

With the key fixed, a percentile limit is a continuous, piecewise linear function of the data, so it has a gradient.
"""

import jax
import numpy as np

import jaxboot as jb

# 120 monthly returns, in percent. The last asset has the best mean in this sample, and by far the widest spread.
noise = np.random.default_rng(0).normal(size=(120, 3))
RETURNS = np.array([0.5, 0.7, 0.9]) + np.array([1.0, 2.0, 8.0]) * (noise - noise.mean(axis=0))


def lower_limit(scores, key):
    mixed = RETURNS @ jax.nn.softmax(scores)
    return jb.core.interval(mixed, "mean", method="percentile", side="lower", n_resamples=999, key=key).low


@jax.jit
def step(scores, key):
    limit, slope = jax.value_and_grad(lower_limit)(scores, key)
    return scores + slope, limit, jax.nn.softmax(scores)


if __name__ == "__main__":
    scores, key = np.zeros(3, np.float32), jax.random.key(0)
    print("step  lower limit  shares")
    for i in range(101):
        scores, limit, shares = step(scores, key)
        if i % 20 == 0:
            print(f"{i:4}  {limit:11.3f}  {np.asarray(shares).round(2)}")
    print("The limit was maximised on these data, so it is no longer a 95% bound. Judge the mix on new data.")
