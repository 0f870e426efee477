"""The devices that share a piece of work, and the processes that own them."""

import contextlib
import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jaxboot._base import backend, checks
from jaxboot._base.sharding import on_each
from jaxboot._base.types import Devices, Seed
from jaxboot._compile.staging import staged
from jaxboot._host.face import as_key


@dataclasses.dataclass(frozen=True)
class DeviceGroup:
    """Devices of this process alone, or of all the processes of a `jax.distributed` job."""

    devices: tuple[jax.Device, ...]

    @classmethod
    def of(cls, devices: Devices) -> "DeviceGroup":
        """From the `devices` argument. Names and numbers mean devices of the default device's kind."""
        platform = backend.default_device().platform
        if devices is None:
            default = jax.default_device.value
            devices = [default] if isinstance(default, jax.Device) else jax.devices(platform)
        elif isinstance(devices, str):
            everywhere = checks.choice("devices", devices, ("all", "local")) == "all"
            devices = jax.devices(platform) if everywhere else jax.local_devices(backend=platform)
        elif isinstance(devices, jax.Device):
            devices = [devices]
        elif not isinstance(devices, list | tuple):
            devices = _first(checks.whole("devices", devices), platform)
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise TypeError(f"devices must be 'all', 'local', a number or a list of JAX devices, not {devices!r}.")
        if len(set(devices)) < len(devices) or len({device.platform for device in devices}) > 1:
            raise ValueError(f"devices must be distinct and of one kind, not {devices!r}.")
        if {device.process_index for device in devices} not in ({jax.process_index()}, set(range(jax.process_count()))):
            raise ValueError("devices must belong to this process alone, or include some of every process.")
        return cls(tuple(devices))

    @property
    def local(self) -> jax.Device:
        """One of the devices that this process owns."""
        return next(device for device in self.devices if device.process_index == jax.process_index())

    @property
    def distributed(self) -> bool:
        return any(device.process_index != jax.process_index() for device in self.devices)

    @property
    def leads(self) -> bool:
        """Whether this is the process that reads and writes files and shows progress."""
        return not self.distributed or jax.process_index() == 0

    def broadcast(self, message: bytes) -> bytes:
        """The leader's message, in every process."""
        if not self.distributed:
            return message
        length = int(self._leaders(np.array(len(message), np.int32)))
        return self._leaders(np.frombuffer(message.ljust(length + 1)[: length + 1], np.uint8)).tobytes()[:-1]

    def _leaders(self, value: np.ndarray) -> np.ndarray:
        gathered = jax.block_until_ready(staged(_gather, value, self.devices))
        return np.asarray(gathered)[[device.process_index for device in self.devices].index(0)]

    def common(self, key: jax.Array) -> jax.Array:
        """The leader's key, in every process, since each has its own entropy."""
        if not self.distributed:
            return key
        words = np.frombuffer(self.broadcast(np.asarray(jax.random.key_data(key)).tobytes()), np.uint32)
        return as_key(words)


@contextlib.contextmanager
def spread(devices: Devices, key: Seed) -> Iterator[Seed]:
    """A scope in which `devices` share the resamples of a bootstrap. It gives the key that they all use."""
    if devices is None:
        yield key
        return
    group = DeviceGroup.of(devices)
    with jax.default_device(group.local), backend.forced(backend.current()._replace(devices=group.devices)):
        yield group.common(as_key(key))


def _gather(value: jax.Array, devices: tuple[jax.Device, ...]) -> jax.Array:
    """The value that each device got from its own process."""
    return on_each(lambda _: value, np.arange(len(devices), dtype=np.int32), devices)


def _first(count: int, platform: str) -> list[jax.Device]:
    local = sorted(jax.local_devices(backend=platform), key=lambda device: device != backend.default_device())
    if count > len(local):
        raise ValueError(
            f"devices={count}, but JAX has {len(local)} here. To split a CPU, set the environment variable "
            f"JAX_NUM_CPU_DEVICES={count} before starting Python."
        )
    return local[:count]
