"""Writes the tutorial's log, as its recording sketch would print it for a simulated hot plate."""

import numpy as np

RISE, LAG, PROBE, ROOM = 135, 160, 6, 22  # K, s, s and degrees C
_BETA, _SUBSTEPS = 3950, 20


def _reading(temp: float, noise: float) -> float:
    """Through the divider and a converter of 10 bits."""
    ratio = np.exp(_BETA * (1 / (temp + 273.15) - 1 / 298.15))
    counts = np.rint(1023 * ratio / (1 + ratio) + noise)
    return float(1 / (1 / 298.15 + np.log(counts / (1023 - counts)) / _BETA) - 273.15)


def log_text(rows: int = 900) -> str:
    rng, plate, sensed, lines = np.random.default_rng(0), float(ROOM), float(ROOM), ["seconds,temp,power"]
    for k in range(rows):
        temp = _reading(sensed, rng.uniform(-0.5, 0.5))
        power = (40, 0, 80, 20, 60, 0)[k // 50 % 6] if temp < 80 else 0
        lines.append(f"{k},{temp:.2f},{power}")
        for _ in range(_SUBSTEPS):
            plate += (ROOM + RISE * power / 100 - plate) / LAG / _SUBSTEPS
            sensed += (plate - sensed) / PROBE / _SUBSTEPS
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(log_text(), end="")
