"""Ball arithmetic on numpy arrays of flint `arb` objects.

Each ball holds the exact result, and a comparison of balls is true only if it is true of every
point in them. The helpers take plain float arrays too, so that synthesis can preview a bound
quickly with the code that later proves it.
"""

import dataclasses
import threading
from contextlib import ContextDecorator
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

Array = Any  # a numpy array or scalar, of balls or of floats
Record = TypeVar("Record")

_BITS = 160


class _Precision(ContextDecorator):
    """flint has one precision for the whole process, so the last thread to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._outside = threading.Lock(), 0, ctx.prec

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._outside = ctx.prec
            self._users, ctx.prec = self._users + 1, _BITS

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                ctx.prec = self._outside


_PRECISION = _Precision()


def high_precision() -> _Precision:
    """A context or decorator. All work with balls belongs inside it, or another thread could change it."""
    return _PRECISION


def _ball(value: Any) -> arb:
    return arb(fmpq(value.numerator, value.denominator)) if isinstance(value, Fraction) else arb(value)


def _finite(value: Any) -> arb:
    # max() and min() would silently drop a NaN.
    if not arb(value).is_finite():
        raise ArithmeticError("a bound is not finite")
    return arb(value)


_balls = np.frompyfunc(_ball, 1, 1)
_uppers = np.frompyfunc(lambda value: _finite(value).upper(), 1, 1)
middles = np.frompyfunc(lambda value: arb(value).mid(), 1, 1)
radii = np.frompyfunc(lambda value: arb(value).rad(), 1, 1)


def ball(values: Any) -> Array:
    return _balls(np.asarray(values, dtype=object))


def between(low: Fraction, high: Fraction) -> arb:
    return _ball(low).union(_ball(high))


def holds_balls(values: Array) -> bool:
    return np.asarray(values).dtype == object


def like(values: Any, other: Array) -> Array:
    """`values` in the same arithmetic as `other`."""
    return ball(values) if holds_balls(other) else np.asarray(values, float)


def approximate(values: Array) -> Array:
    return np.asarray(values, float)


def upper(values: Array) -> Array:
    """Exact upper bounds, which can be ordered."""
    return _uppers(values) if holds_balls(values) else values


def size(values: Array) -> Array:
    return upper(abs(values))


def root(values: Array) -> Array:
    """An upper bound on the square root of something known not to be negative."""
    return upper(np.sqrt(size(values)))


def norm(rows: Array) -> Array:
    """An upper bound on the Euclidean norm along the last axis."""
    return root((rows * rows).sum(axis=-1))


def is_zero(values: Array) -> Array:
    return np.asarray(values == 0, bool)


def to_flint(matrix: Array) -> arb_mat:
    return arb_mat(*matrix.shape, list(matrix.flat))


def from_flint(matrix: arb_mat) -> Array:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def product(left: Array, right: Array) -> Array:
    """left @ right for two matrices, much quicker than numpy's loop over objects."""
    return from_flint(to_flint(left) * to_flint(right)) if holds_balls(left) else left @ right


def powers_applied(matrix: Array, columns: Array, count: int) -> Array:
    """The stack of matrix^t · columns for t below `count`. By doubling, so that the balls stay small."""
    found = columns
    while found.shape[1] < count * columns.shape[1]:
        missing = count * columns.shape[1] - found.shape[1]
        found, matrix = np.hstack([found, product(matrix, found[:, :missing])]), product(matrix, matrix)
    return found.reshape(len(columns), count, columns.shape[1]).swapaxes(0, 1)


def power(matrix: Array, exponent: int) -> Array:
    if holds_balls(matrix):
        return from_flint(to_flint(matrix) ** exponent)
    return np.linalg.matrix_power(matrix, exponent)


def inverse(matrix: Array) -> Array:
    """Raises ZeroDivisionError unless every matrix in the ball is invertible."""
    return from_flint(to_flint(matrix).inv()) if holds_balls(matrix) else np.linalg.inv(matrix)


def is_positive_definite(matrix: Array) -> bool:
    """Whether every symmetric matrix in the ball is, by Gaussian elimination."""
    rest = ball(matrix)
    while len(rest):
        if not rest[0, 0] > 0:
            return False
        rest = rest[1:, 1:] - np.outer(rest[1:, 0] / rest[0, 0], rest[0, 1:])
    return True


def _mapped(value: Any, convert: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {
            field.name: _mapped(getattr(value, field.name), convert) for field in dataclasses.fields(value)
        }
        return dataclasses.replace(value, **fields)
    if type(value) is tuple:
        return tuple(_mapped(part, convert) for part in value)
    is_real = isinstance(value, arb | float) or (isinstance(value, np.ndarray) and value.dtype.kind in "fO")
    return convert(value) if is_real else value


def in_balls(record: Record) -> Record:
    """A dataclass with each of its real numbers as an exact ball."""
    return _mapped(record, ball)


def in_floats(record: Record) -> Record:
    return _mapped(record, lambda value: approximate(value)[()])
