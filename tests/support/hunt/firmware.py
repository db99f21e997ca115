"""Compile a build's C behind a shim that steps many runs in one call."""

import ctypes
import subprocess

import numpy as np

_SHIM = """
#include <stddef.h>
#include "filter.c"

size_t state_size(void) { return sizeof(filter_state); }
size_t real_size(void) { return sizeof(filter_real); }

void init_all(int runs, filter_state *s)
{
    for (int i = 0; i < runs; i++) filter_init(s + i);
}

void step_all(int runs, filter_state *s, const char *is_due, const filter_real *y, const filter_real *wanted,
              filter_real *u, unsigned *status)
{
    for (int i = 0; i < runs; i++) {
        if (!is_due[i]) continue;
#ifdef FILTER_SENSORS
        filter_step(s + i, y + i * FILTER_SENSORS, wanted + i * FILTER_INPUTS, u + i * FILTER_INPUTS);
#else
        u[i] = filter_step(s + i, y[i], wanted[i]);
#endif
        status[i] = filter_status(s + i);
    }
}
"""
INTERVENING, BAD_COMMAND, ALARMS = 1, 2, 4 | 8


def _pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


class Firmware:
    def __init__(self, files, folder):
        for name, text in (files | {"shim.c": _SHIM}).items():
            (folder / name).write_text(text, encoding="utf-8")
        command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "shim.c", "-o", "shim.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "shim.so"))
        self._library.state_size.restype = self._library.real_size.restype = ctypes.c_size_t
        self.real = np.dtype(f"f{self._library.real_size()}")
        self.survives_dead_sensors = "with a dead sensor is proved" in files["filter.h"]
        self.only_turns_down = "off always passes" in files["filter.h"]

    def init(self, runs):
        # All ones is NaN, so a field that `init` forgets will show.
        self._states = np.full(runs * self._library.state_size(), 0xFF, np.uint8)
        self._library.init_all(runs, _pointer(self._states))

    def step(self, is_due, readings, wanted):
        """The results and the flags, which mean something only for the runs that are due."""
        readings, wanted = (np.ascontiguousarray(each, self.real) for each in (readings, wanted))
        results, status = np.zeros_like(wanted), np.zeros(len(wanted), np.uintc)
        arrays = self._states, is_due, readings, wanted, results, status
        self._library.step_all(len(wanted), *map(_pointer, arrays))
        return results.astype(float), status
