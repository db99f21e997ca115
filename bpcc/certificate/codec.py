"""Dataclasses of arrays to and from JSON values. A float's shortest decimal is exact."""

import dataclasses
import types
import typing
from typing import Any

import numpy as np


def encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray) and value.size == 0:
        return {"empty": list(value.shape)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [encode(part) for part in value] if isinstance(value, tuple) else value


def decode(kind: Any, value: Any) -> Any:
    """Raises ValueError, TypeError or KeyError if `value` is not of that kind."""
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return None if value is None else decode(typing.get_args(kind)[0], value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        # A part that defaults to None may be left out, so that adding one leaves earlier certificates whole.
        value = {field.name: None for field in dataclasses.fields(kind) if field.default is None} | value
        return kind(**{name: decode(part, value[name]) for name, part in typing.get_type_hints(kind).items()})
    if typing.get_origin(kind) is tuple:
        return tuple(decode(typing.get_args(kind)[0], part) for part in value)
    if kind is Any:
        return _array(value)
    if kind is float:
        return float(_array(value))
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def _array(value: Any) -> Any:
    if isinstance(value, dict):
        return np.zeros(0).reshape(value["empty"])
    array = np.array(value)
    has_flags = bool in map(type, np.array(value, object).flat)
    if has_flags or array.dtype.kind not in "fi" or not np.isfinite(array).all():
        raise ValueError("expected finite numbers")
    return array.astype(float)[()]
