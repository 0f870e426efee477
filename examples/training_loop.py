"""Track validation accuracy with an interval at every epoch, inside one compiled training loop."""

import jax
import jax.numpy as jnp

import jaxboot as jb

EPOCHS = 8
TRUE_WEIGHTS = jnp.array([2.0, -1.0, 0.5])


def simulate(key, n):
    feature_key, label_key = jax.random.split(key)
    x = jax.random.normal(feature_key, (n, 3))
    return x, jax.random.bernoulli(label_key, jax.nn.sigmoid(x @ TRUE_WEIGHTS))


def loss(weights, x, y):
    return jnp.logaddexp(0, jnp.where(y, -1, 1) * (x @ weights)).mean()


@jax.jit
def train(key):
    training_key, validation_key, bootstrap_key = jax.random.split(key, 3)
    training, (x, y) = simulate(training_key, 500), simulate(validation_key, 200)

    def epoch(weights, _):
        weights -= jax.grad(loss)(weights, *training)
        correct = (x @ weights > 0) == y
        # One key for all epochs gives them the same resamples, so the limits move only when the model does.
        return weights, jb.core.interval(correct, "mean", method="percentile", n_resamples=999, key=bootstrap_key)

    return jax.lax.scan(epoch, -TRUE_WEIGHTS / 3, length=EPOCHS)[1]


if __name__ == "__main__":
    history = jax.device_get(train(jax.random.key(0)))  # one Interval, whose fields have an axis of epochs
    print("epoch  accuracy  95% interval")
    for i in range(EPOCHS):
        doubt = "  (flagged)" if history.status[i] else ""
        print(f"{i + 1:5}  {history.estimate[i]:8.3f}  {history.low[i]:.3f} to {history.high[i]:.3f}{doubt}")
