"""Class labels: text as numbers, which class is the positive one, and what is no label at all."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxboot._base.types import AnyArray, Arrays


def _is_text(column: Arrays) -> bool:
    if not isinstance(column, np.ndarray):
        return False
    return column.dtype.kind in "SUT" or (
        column.dtype == object and any(isinstance(v, str | bytes) for v in column.flat)
    )


def _as_text(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries as strings, and which of them are not missing."""
    if column.dtype.kind in "SU":
        return np.asarray(column, str), ~np.ma.getmaskarray(column)
    entries = column.astype(object)
    missing = [v is None or type(v).__name__ in ("NAType", "MaskedConstant") or v != v for v in entries.flat]
    return np.asarray(entries).astype(str), ~np.reshape(missing, column.shape)


def encoded(data: Arrays, which: slice, positive: object = None) -> Arrays:
    """The data with text in the columns `which` numbered in sorted order, but with 1 for a `positive` label."""
    if isinstance(data, np.ndarray) and data.ndim == 2 and _is_text(data):
        return encoded(tuple(data.T), which, positive)
    if not isinstance(data, tuple | dict):
        return data
    columns = list(data.values() if isinstance(data, dict) else data)
    labels = [next(iter(c.values())) if isinstance(c, dict) and len(c) == 1 else c for c in columns[which]]
    texts = [_as_text(np.asanyarray(column)) for column in labels if _is_text(column)]
    if not texts:
        return data
    if len(texts) < len(labels):
        raise TypeError("data has text labels in one column and numbers in another. Write the classes alike in both.")
    classes = np.unique(np.concatenate([text[known] for text, known in texts]))
    codes = np.arange(len(classes) + 1.0)
    if positive is not None:
        if positive not in classes.tolist():
            raise ValueError(f"pos_label={positive!r} is not among the labels, {_listed(classes)}.")
        place = classes.tolist().index(positive)
        codes[[place, 1]] = codes[[1, place]]
    columns[which] = [np.where(known, codes[np.searchsorted(classes, text)], np.nan) for text, known in texts]
    return dict(zip(data, columns, strict=True)) if isinstance(data, dict) else tuple(columns)


def joined(*columns: Array) -> Array:
    """Columns of labels as the rows of one array. Integers stay integers, and so stay distinct."""
    whole = all(not jnp.issubdtype(column.dtype, jnp.floating) for column in columns)
    kind = functools.reduce(np.promote_types, [c.dtype for c in columns], np.dtype(np.uint8 if whole else np.float32))
    return jnp.stack([column.astype(jax.dtypes.canonicalize_dtype(kind)) for column in columns])


def are_labels(labels: Array) -> Array:
    """Whether all are whole numbers, as scores and probabilities are not."""
    return (labels == jnp.round(labels)).all()


def are_binary(labels: Array) -> Array:
    """Whether these are the labels of two classes at most."""
    return are_labels(labels) & ((labels == labels.min()) | (labels == labels.max())).all()


def require_labels(name: str, columns: Sequence[AnyArray], cure: str | None = None) -> np.ndarray:
    """The classes in concrete columns. With a `cure` for having more, there may be only two."""
    classes = np.unique(np.concatenate(columns))
    if (
        stray := classes[classes != np.round(classes.astype(float))] if classes.dtype.kind == "f" else classes[:0]
    ).size:
        raise ValueError(
            f"statistic {name!r} takes class labels, but data has {stray[0]:g} where one belongs. Check the order of "
            "the columns, and turn scores into labels with a threshold or argmax."
        )
    if cure and len(classes) > 2:
        raise ValueError(f"statistic {name!r} takes two classes, but data has {len(classes)}. {cure}")
    return classes


def require_both(name: str, column: AnyArray) -> None:
    """Refuse concrete outcomes that are not of exactly two classes."""
    if len(require_labels(name, [column], "Compare one with the rest, as in y == label.")) < 2:
        raise ValueError(f"statistic {name!r} needs rows of two classes, but data has only one.")


def _listed(classes: np.ndarray) -> str:
    return ", ".join(map(repr, classes[:6].tolist())) + (", ..." if len(classes) > 6 else "")
