"""One piece of work on each device."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, PartitionSpec


def on_each(function: Callable[[Array], Any], arguments: Any, devices: tuple[Any, ...]) -> Any:
    """`function(arguments[i])` on device i, stacked on a new first axis. Every process gets all the results.

    A lone device is left to the caller's `jax.default_device`.
    """
    if len(devices) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(arguments[0]))

    # Traced outside the mesh, so that users' functions keep the form by which their programs are looked up.
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(arguments[0])

    def own(argument: Array) -> Any:
        return jax.tree.unflatten(
            jax.tree.structure(shapes), lax.all_gather(jaxpr_as_fun(closed)(argument[0]), "devices")
        )

    mesh = Mesh(np.array(devices), ("devices",))
    # Users' loops start from constants and go on with a device's own values, which the check would refuse.
    spread = jax.shard_map(
        own, mesh=mesh, in_specs=PartitionSpec("devices"), out_specs=PartitionSpec(), check_vma=False
    )
    return spread(arguments)
