"""Train two Flax classifiers, and compare them on padded batches that two devices share."""

import contextlib

import flax.linen as nn
import jax
import numpy as np
import optax
from jax.sharding import Mesh, PartitionSpec

import jaxboot as jb

with contextlib.suppress(RuntimeError):  # a process in which JAX has started keeps the devices that it has
    jax.config.update("jax_num_cpu_devices", 2)

BATCH = 256
MODELS = {"linear": nn.Dense(2), "network": nn.Sequential([nn.Dense(16), nn.tanh, nn.Dense(2)])}
STATISTICS = {"linear": "accuracy", "network": "accuracy", "network - linear": jb.stats.difference("accuracy")}


def make_data(rng, n):
    """Two classes on either side of a parabola, with noise."""
    x = rng.normal(size=(n, 2)).astype(np.float32)
    return x, (x[:, 1] + 0.4 * rng.normal(size=n) > 0.5 * x[:, 0] ** 2 - 0.5).astype(np.int32)


def train(model, x, y):
    optimizer = optax.adam(0.05)

    def loss(params):
        return optax.softmax_cross_entropy_with_integer_labels(model.apply(params, x), y).mean()

    def step(state, _):
        params, moments = state
        updates, moments = optimizer.update(jax.grad(loss)(params), moments)
        return (optax.apply_updates(params, updates), moments), None

    params = model.init(jax.random.key(0), x)
    return jax.lax.scan(step, (params, optimizer.init(params)), length=300)[0][0]


def padded_batches(x, y):
    """Batches of one shape, with each row's number and whether it is real."""
    for start in range(0, len(y), BATCH):
        ids = np.arange(start, start + BATCH)
        yield x.take(ids, axis=0, mode="clip"), y.take(ids, mode="clip"), ids, ids < len(y)


def columns(params, x, y):
    """What each statistic reads."""
    linear, network = (MODELS[name].apply(params[name], x).argmax(axis=-1) for name in MODELS)
    return {"linear": (y, linear), "network": (y, network), "network - linear": (y, network, linear)}


rng = np.random.default_rng(0)
training, test = make_data(rng, 1000), make_data(rng, 2000)
params = {name: train(model, *training) for name, model in MODELS.items()}

like = jax.eval_shape(columns, params, *test)
empty = {name: jb.core.accumulator(s, like=like[name], key=jax.random.key(1)) for name, s in STATISTICS.items()}
mesh = Mesh(np.array(jax.devices()[:2]), ("devices",))


@jax.jit
@jax.shard_map(
    mesh=mesh, in_specs=(PartitionSpec(), PartitionSpec(), PartitionSpec("devices")), out_specs=PartitionSpec()
)
def evaluate(totals, params, batch):
    x, y, ids, real = batch
    return {
        name: totals[name].merge(empty[name].update(rows, ids=ids, where=real).psum("devices"))
        for name, rows in columns(params, x, y).items()
    }


totals = jax.device_put(empty, jax.NamedSharding(mesh, PartitionSpec()))
for batch in padded_batches(*test):
    totals = evaluate(totals, params, batch)

print(f"Accuracy on {len(test[1]):,} rows and {mesh.size} device(s), with 95% intervals")
for name in STATISTICS:
    ci = totals[name].interval("percentile")
    print(f"{name:>16}: {ci.estimate:.3f} ({ci.low:.3f} to {ci.high:.3f})", *ci.notes)
