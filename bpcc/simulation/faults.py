"""Faults to pass to `simulate`. A fault maps the time and a healthy value to the faulty one."""

from collections.abc import Callable

import numpy as np

from bpcc.errors import InputError
from bpcc.step.interface import Signal

Fault = Callable[[float, Signal], Signal]


def _with_fault(healthy: Signal, faulty: Signal, index: int | None) -> Signal:
    if index is None:
        return faulty
    if index not in range(np.size(healthy)):
        raise InputError(f"the fault is on number {index}, but they count from 0 to {np.size(healthy) - 1}")
    return np.where(np.arange(np.size(healthy)) == index, faulty, healthy)


def stuck_sensor(at: float, sensor: int | None = None) -> Fault:
    """From `at` seconds on, that sensor, or every one, repeats its last reading."""
    last: Signal = None

    def reading(time: float, y: Signal) -> Signal:
        nonlocal last
        if time < at or time == 0 or last is None:
            last = y
        return _with_fault(y, last, sensor)

    return reading


def reversed_actuator(at: float, about: float = 0.0, input: int | None = None) -> Fault:
    """From `at` seconds on, that input, or every one, is mirrored about a value."""
    return lambda time, u: u if time < at else _with_fault(u, 2 * about - u, input)
