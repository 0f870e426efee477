"""A program's machine code: compiled on other threads, run without a silent wait, and turned into bytes."""

import concurrent.futures
import functools
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from jaxboot._base import backend, background, display
from jaxboot._base.types import AnyArray
from jaxboot._base.work import length, total_work
from jaxboot._compile import stages
from jaxboot._compile.options import Options, hasty_options

_STRETCH_SECONDS = 0.4
_BRIEF_CALL, _BRIEF_JOB = 5e7, 3e10  # operations: a few milliseconds, and a few tenths of a second
_LONG_PROGRAM = 5000  # equations, as several methods make
_BRIEF_EQUATION = 1e5  # operations for each equation of such a program: a hundredth of its time to compile

_thread = threading.local()


class Stage(NamedTuple):
    wiring: stages.Wiring
    code: jax.stages.Compiled


class Executable:
    """A function of the leaves of its arguments. Its first call waits for the compiler."""

    def __init__(self, compiled: concurrent.futures.Future[list[Stage]]) -> None:
        self._compiled = compiled
        self._paces: dict[int, int] = {}  # for each loop, the steps that a stretch last took

    @classmethod
    def compile(
        cls, traced: jax.stages.Traced, calls: int | None, keep: Callable[[bytes], None] | None
    ) -> "Executable":
        """Begin to compile, and hand the result to `keep` if it can be stored.

        `calls` is how often a job calls it, for tiles or groups. With None, one call is the whole job.
        """
        if calls is None and stages.has_long_loops(traced.jaxpr):
            parts = [(w, f.trace(*shapes)) for w, f, shapes in stages.cut(traced.jaxpr, traced.out_tree)]
        else:
            parts = [(stages.Wiring(tuple(range(len(traced.jaxpr.in_avals)))), traced)]
        codes = [background.begin(_compiled, part.lower(), _options(wiring, part, calls)) for wiring, part in parts]

        def finish() -> list[Stage]:
            found = [Stage(wiring, code.result()[0]) for (wiring, _), code in zip(parts, codes, strict=True)]
            if keep is not None and all(code.result()[1] for code in codes) and (content := _as_bytes(found)):
                keep(content)
            return found

        return cls(background.begin(finish))

    @classmethod
    def load(cls, content: bytes) -> "Executable":
        if b"lapack_" in content:  # JAX finds those routines when it lowers a call of one, and crashes without them
            jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        client = backend.default_device().client
        devices = {device.id: device for device in client.devices()}
        loaded: concurrent.futures.Future[list[Stage]] = concurrent.futures.Future()
        found = []
        for wiring, numbers, (code, takes, gives) in pickle.loads(content):
            own = [devices[number] for number in numbers]
            found.append(Stage(wiring, serialize_executable.deserialize_and_load(code, takes, gives, client, own)))
        loaded.set_result(found)
        return cls(loaded)

    @property
    def failed(self) -> bool:
        return self._compiled.done() and self._compiled.exception() is not None

    def __call__(self, *arguments: object) -> object:
        *earlier, last = background.wait(self._compiled, "compiling")
        values = jax.tree.leaves(arguments)
        if earlier:
            values = jax.device_put(values)  # once, and not for each stretch
        loops = [number for number, stage in enumerate(earlier) if stage.wiring.steps]
        for number, stage in enumerate(earlier):
            inputs = [values[i] for i in stage.wiring.inputs]
            if number in loops:
                name = f"pass {loops.index(number) + 1}/{len(loops)}" if len(loops) > 1 else "resampling"
                values += self._loop(number, stage, inputs, display.Count(name, None, stage.wiring.steps))
            else:
                values += stage.code(*inputs)
        return last.code(*(values[i] for i in last.wiring.inputs))

    def _loop(self, number: int, stage: Stage, inputs: Sequence[AnyArray], count: display.Count) -> list[AnyArray]:
        """Stretches short enough that Ctrl-C leaves nothing running. Where they end changes no result."""
        outputs: list[AnyArray] = [np.zeros(like.shape, like.dtype) for like in stage.code.out_info]
        jax.block_until_ready(inputs)
        with display.counting(count):
            while count.done < count.total:
                began, steps = time.monotonic(), min(self._paces.get(number, 1), count.total - count.done)
                bounds = np.int32(count.done), np.int32(count.done + steps)
                outputs = jax.block_until_ready(stage.code(*bounds, outputs, *inputs))
                count.done += steps
                fitting = steps * _STRETCH_SECONDS / max(time.monotonic() - began, 1e-4)
                self._paces[number] = max(1, int(fitting))
        return outputs


def _options(wiring: stages.Wiring, traced: jax.stages.Traced, calls: int | None) -> Options:
    jaxpr = traced.jaxpr.jaxpr
    if calls is None:
        most = _BRIEF_CALL if (count := length(jaxpr)) < _LONG_PROGRAM else _BRIEF_EQUATION * count
        brief = not wiring.steps and total_work(jaxpr) < most
    else:
        brief = total_work(jaxpr) * calls < _BRIEF_JOB
    return hasty_options() if brief else {}


def _compiled(lowered: jax.stages.Lowered, options: Options) -> tuple[jax.stages.Compiled, bool]:
    """The code, and whether it is new. What JAX took from its own cache on disk loses its kernels if saved again."""
    _listen()
    _thread.is_new = True
    return lowered.compile(options), _thread.is_new  # type: ignore[arg-type]  # numbers serve too


@functools.cache
def _listen() -> None:
    def hear(event: str, **_: object) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            _thread.is_new = False

    jax.monitoring.register_event_listener(hear)


def _as_bytes(found: list[Stage]) -> bytes | None:
    try:
        return pickle.dumps([(wiring, _devices(code), serialize_executable.serialize(code)) for wiring, code in found])
    except Exception:  # not every backend can, and a result's structure may hold anything
        return None


def _devices(code: jax.stages.Compiled) -> list[int]:
    executable = code.runtime_executable()
    assert executable is not None
    return [device.id for device in executable.local_devices()]
