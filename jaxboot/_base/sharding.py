"""One piece of work on each device."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, PartitionSpec

from jaxboot._base.types import AnyArray, T


def on_each(
    function: Callable[..., T], arguments: AnyArray, devices: tuple[jax.Device, ...], for_host: bool = False
) -> T:
    """`function(arguments[i])` on device i, stacked on a new first axis. Every device gets all the results.

    Results `for_host` stay where they are if this process can read them there, so that no device waits for another.
    A lone device is left to the caller's `jax.default_device`.
    """
    if len(devices) == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(arguments[0]))
    apart = for_host and len({device.process_index for device in devices}) == 1
    # Traced outside the mesh, so that users' functions keep the form by which their programs are looked up.
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(arguments[0])

    def own(argument: AnyArray) -> list[Array]:
        results = jaxpr_as_fun(closed)(argument[0])
        return [leaf[None] if apart else lax.all_gather(leaf, "devices") for leaf in results]

    mesh, split = Mesh(np.array(devices), ("devices",)), PartitionSpec("devices")
    # Users' loops start from constants and go on with a device's own values, which the check would refuse.
    spread = jax.shard_map(
        own, mesh=mesh, in_specs=split, out_specs=split if apart else PartitionSpec(), check_vma=False
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), spread(arguments))
