"""The samplers' arguments. A concrete value out of range raises; a traced one is marked NaN or −1."""

from collections.abc import Callable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxboot._base import checks
from jaxboot._base.record import is_traced
from jaxboot._base.types import AnyArray

Shape = int | tuple[int, ...] | None


def _width(dtype: DTypeLike | None, narrow: type, wide: type) -> np.dtype:
    dtype = np.dtype(wide if dtype is None else dtype)
    if dtype not in (narrow, wide):
        raise TypeError(f"dtype must be {narrow.__name__} or {wide.__name__}, not {dtype}.")
    return jax.dtypes.canonicalize_dtype(dtype)


def float_dtype(dtype: DTypeLike | None) -> np.dtype:
    """The float type to draw in."""
    return _width(dtype, np.float32, np.float64)


def int_dtype(dtype: DTypeLike | None) -> np.dtype:
    """The type of the counts."""
    return _width(dtype, np.int32, np.int64)


def largest_count(dtype: np.dtype) -> int:
    """The largest count that fits `dtype` and that float64 holds exactly."""
    return min(int(np.iinfo(dtype).max), 2**53 - 1)


def full_shape(shape: Shape, **parameters: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a draw, given the shapes of its parameters."""
    listed = ", ".join(f"{name} has shape {own}" for name, own in parameters.items())
    try:
        joint = np.broadcast_shapes(*parameters.values())
    except ValueError:
        raise ValueError(f"The parameters must broadcast together, but {listed}.") from None
    if shape is None:
        return joint
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    shape = tuple(checks.whole("shape", length, least=0) for length in lengths)
    if len(joint) > len(shape) or any(a not in (1, b) for a, b in zip(joint[::-1], shape[::-1], strict=False)):
        raise ValueError(f"The parameters must broadcast to shape={shape}, but {listed}.")
    return shape


def numeric(name: str, value: object) -> AnyArray:
    """A NumPy array if `value` is concrete, else a traced array."""
    array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    if not (jnp.issubdtype(array.dtype, jnp.integer) or jnp.issubdtype(array.dtype, jnp.floating)):
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r}.")
    return array


def require(name: str, value: ArrayLike, valid: AnyArray | np.bool_, wanted: str) -> None:
    """Raise if `valid` is concrete and false anywhere."""
    if isinstance(valid, np.ndarray | np.bool_) and not valid.all():
        raise ValueError(f"{name} must be {wanted}, not {np.broadcast_to(value, valid.shape)[~valid][0]}.")


def real(name: str, value: ArrayLike, dtype: np.dtype, inside: Callable[[AnyArray], AnyArray], wanted: str) -> Array:
    """`value` in `dtype`, with NaN where it is traced and not `inside` its range."""
    value = numeric(name, value)
    if isinstance(value, np.ndarray):
        require(name, value, inside(value.astype(np.float64)), wanted)
        return jnp.asarray(value.astype(dtype))
    value = value.astype(dtype)
    return jnp.where(inside(value), value, np.nan)


def positive(name: str, value: ArrayLike, dtype: np.dtype) -> Array:
    """A parameter above zero that stays a normal, finite float when it is halved."""
    least, most = 2 * float(np.finfo(dtype).tiny), float(np.finfo(dtype).max)
    return real(name, value, dtype, lambda x: (x >= least) & (x <= most), f"positive and finite in {dtype}")


def count(name: str, value: object, dtype: np.dtype) -> AnyArray:
    """A whole parameter in `dtype`, with −1 where it is traced and out of range. Concrete ones stay NumPy."""
    value, most = numeric(name, value), largest_count(dtype)
    xp: ModuleType = np if isinstance(value, np.ndarray) else jnp
    if jnp.issubdtype(value.dtype, jnp.integer):
        valid = (value >= 0) & (value <= value.dtype.type(min(most, np.iinfo(value.dtype).max)))
    else:
        value = value.astype(jnp.promote_types(value.dtype, np.float32))
        valid = (value >= 0) & (value < float(most + 1)) & (value == xp.floor(value))
    require(name, value, valid, f"a whole number from 0 to {most:,} (for {dtype} counts)")
    return xp.where(valid, value.astype(dtype), -1)
