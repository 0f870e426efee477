"""A random statistic gets its columns as other functions do: with their own types if need be, and with their NaNs."""

import jax

from jaxboot._base.types import Arrays, Value
from jaxboot._host.inputs.data import HostTask
from jaxboot._host.python.forms import Dresser
from jaxboot.stats._keyed import Keyed
from jaxboot.stats._statistic import arguments


def with_own_types(task: HostTask) -> HostTask:
    """The task, with a `Keyed` statistic in the first form of the data that it accepts."""
    statistic = task.statistic
    if not isinstance(statistic, Keyed):
        return task

    def function(*args: Arrays) -> Value:
        return statistic(*args[:-1], key=args[-1])  # type: ignore[arg-type]

    dresser, errors = Dresser(task.data, task.calling), []
    for form in (form for form in dresser.forms() if form.container == "jax"):
        dressed = dresser.traced(function, form)
        try:
            jax.eval_shape(dressed, *arguments(task.data), statistic._own_key())
        except Exception as error:
            errors.append(error)
        else:
            return task if dresser.is_plain(form) else task._replace(statistic=Keyed(dressed))
    raise errors[-1]
