"""Candidate dose-response models and their link functions."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, ndtr, ndtri

from jaxboot._base import checks
from jaxboot._base.record import Record
from jaxboot._base.types import Numeric


class Rate(NamedTuple):
    """A response rate p as a function of the linear predictor."""

    p: Array
    q: Array  # 1 − p, accurate where p is near 1
    slope: Array  # p′
    bend: Array  # p″/p′


class Link(NamedTuple):
    """A link function, and its inverse. The clipping in the inverses keeps p and q above 10⁻²⁷."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Rate]
    bounded: bool = False  # a finite predictor can give a rate outside (0, 1)


def _logistic(eta: Array) -> Rate:
    odds = jnp.exp(jnp.clip(eta, -60, 60))
    q = 1 / (1 + odds)
    return Rate(odds * q, q, odds * q * q, 2 * q - 1)


def _normal(eta: Array) -> Rate:
    eta = jnp.clip(eta, -10, 10)
    return Rate(ndtr(eta), ndtr(-eta), jnp.exp(-eta * eta / 2) / math.sqrt(2 * math.pi), -eta)


def _gumbel(eta: Array) -> Rate:
    hazard = jnp.exp(-jnp.clip(eta, -4, 60))
    p = jnp.exp(-hazard)
    return Rate(p, -jnp.expm1(-hazard), p * hazard, hazard - 1)


def _mirrored_gumbel(eta: Array) -> Rate:
    q, p, slope, bend = _gumbel(-eta)
    return Rate(p, q, slope, -bend)


def _exponential(eta: Array) -> Rate:
    p = jnp.exp(jnp.clip(eta, -60, 1))
    return Rate(p, 1 - p, p, jnp.ones_like(p))


LINKS = {
    "logit": Link(logit, _logistic),
    "probit": Link(ndtri, _normal),
    "loglog": Link(lambda p: -jnp.log(-jnp.log(p)), _gumbel),
    "cloglog": Link(lambda p: jnp.log(-jnp.log1p(-p)), _mirrored_gumbel),
    "log": Link(jnp.log, _exponential, True),
    "identity": Link(lambda p: p, lambda p: Rate(p, 1 - p, jnp.ones_like(p), jnp.zeros_like(p)), True),
}


class DoseModel(Record):
    """A candidate for `dose_response`: link(rate) = b₀ + b₁·x₁(dose) + b₂·x₂(dose) + ...

    Args:
        predictor: A JAX function from one dose to the term x₁, or to a tuple of terms. The intercept is added.
        link: "logit", "probit", "loglog" (−log(−log p)), "cloglog", "log" or "identity".
        name: The model's label in results.
        beta: The range (low, high) of one positive parameter that is fitted as well, or a function from the
            trial's ordered doses to that range. The predictor then takes `(dose, beta)`.
        relative: Whether the predictor gets the dose as a fraction of the largest one.

    >>> hill = jb.DoseModel(lambda d, beta: d**2 / (beta**2 + d**2), name="hill", beta=(0.1, 50))
    >>> hill.link
    'logit'
    """

    predictor: Callable[..., Numeric | Sequence[Numeric]]
    link: str = "logit"
    name: str = "custom"
    beta: Sequence[float] | Callable[[Array], Sequence[Numeric]] | None = None
    relative: bool = False

    def __post_init__(self) -> None:
        if not callable(self.predictor):
            raise TypeError(f"predictor must be a function of the dose, such as jnp.sqrt, not {self.predictor!r}.")
        self._set(link=checks.choice("link", self.link, LINKS))
        self._set(name=str(self.name))
        if self.beta is not None and not callable(self.beta):
            try:
                low, high = map(float, self.beta)
            except (TypeError, ValueError):
                raise TypeError(f"beta must be a range such as (0.1, 50), not {self.beta!r}.") from None
            if not 0 < low < high < math.inf:
                raise ValueError(f"beta must be a range with 0 < low < high < inf, not {self.beta!r}.")
            self._set(beta=(low, high))


Model: TypeAlias = DoseModel | str | int
Models: TypeAlias = Model | Iterable[Model] | Mapping[str, Model] | None


def terms(model: DoseModel, top: Array, dose: Array, log_beta: Array) -> Array:
    """The model's terms along a new first axis, for doses and values of log β that broadcast together."""

    def at(dose: Array, beta: Array) -> Array:
        value = model.predictor(dose / top if model.relative else dose, *(() if model.beta is None else (beta,)))
        return jnp.asarray(value, dose.dtype).reshape(-1)

    dose, beta = jnp.broadcast_arrays(dose, jnp.exp(log_beta))
    return jax.vmap(at, out_axes=1)(dose.ravel(), beta.ravel()).reshape(-1, *dose.shape)


def count_terms(model: DoseModel) -> int:
    """How many terms the predictor gives."""
    one = jax.ShapeDtypeStruct((), jnp.result_type(float))
    try:
        return jax.eval_shape(lambda x: terms(model, x, x, x), one).shape[0]
    except (TypeError, ValueError) as error:
        takes = "one dose" if model.beta is None else "one dose and beta"
        raise TypeError(
            f"models: the predictor of {model.name!r} must take {takes}, use jax.numpy rather than NumPy, and "
            f"return a number or a tuple of them. It raised {type(error).__name__}."
        ) from error


def log_beta_range(model: DoseModel, doses: Array) -> Array:
    """The ends of the search for log β. They are equal for a model without β."""
    ends = model.beta(doses) if callable(model.beta) else model.beta or (1, 1)
    return jnp.log(jnp.asarray(ends, doses.dtype))


# Named functions, because the compiled program is then found without tracing them.
def _linear(d: Array) -> Array:
    return d


def _log_dose(d: Array) -> Array:
    return jnp.log1p(d)


def _double_exponential(d: Array) -> Array:
    return jnp.exp(jnp.exp(d))


def _quadratic(d: Array) -> tuple[Array, Array]:
    return d, d * d


def _fractional(d: Array) -> tuple[Array, Array]:
    return jnp.log1p(d), 1 / (d + 1)


def _umbrella(d: Array, beta: Array) -> Array:
    return d * jnp.exp(-d / beta)


def _root(d: Array) -> Array:
    return jnp.sqrt(d)


def _emax(d: Array, beta: Array) -> Array:
    return d / (beta + d)


def _dose_scales(doses: Array) -> tuple[Array, Array]:
    """Beyond these, the shape at the doses studied hardly changes with β."""
    return doses[1] / 20, 50 * doses[-1]


CANDIDATES = (
    DoseModel(_linear, "logit", "logistic"),
    DoseModel(_linear, "loglog", "loglog"),
    DoseModel(_log_dose, "logit", "log_dose"),
    DoseModel(_linear, "log", "exponential"),
    DoseModel(_double_exponential, "identity", "double_exponential", relative=True),
    DoseModel(_quadratic, "identity", "quadratic"),
    DoseModel(_fractional, "logit", "fractional"),
    DoseModel(_umbrella, "identity", "umbrella", _dose_scales),
    DoseModel(_root, "logit", "square_root"),
    DoseModel(_emax, "logit", "emax", _dose_scales),
)


def as_models(models: Models) -> tuple[DoseModel, ...]:
    """Models with distinct names, from None, one model or several. Numbers count the candidates from 1."""
    if models is None:
        return CANDIDATES
    if isinstance(models, Mapping):
        models = [_as_model(model)._replace(name=label) for label, model in models.items()]
    several = models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    named: dict[str, DoseModel] = {}
    for model in map(_as_model, several):
        name = checks.unused(model.name, named)
        named[name] = model._replace(name=name)
    if not named:
        raise ValueError("models is empty. Name at least one, or pass None for the ten built-in ones.")
    return tuple(named.values())


def _as_model(model: object) -> DoseModel:
    if isinstance(model, DoseModel):
        return model
    if isinstance(model, str):
        by_name = {candidate.name: candidate for candidate in CANDIDATES}
        return by_name[checks.choice("models", model, by_name)]
    if isinstance(model, bool) or not isinstance(model, numbers.Integral):
        raise TypeError(f"models must hold numbers, names or DoseModel(predictor, link) objects, not {model!r}.")
    if not 1 <= int(model) <= len(CANDIDATES):
        raise ValueError(f"models are numbered from 1 to {len(CANDIDATES)}, so there is no model {model}.")
    return CANDIDATES[int(model) - 1]
