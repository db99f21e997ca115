"""Writes the tutorial's log, as its recording sketch would print it for a simulated turntable."""

import numpy as np

GAIN, LAG, FRICTION = 1.62, 0.072, 0.22  # rad/s a volt, s, and volts
_COUNT, _PERIOD, _SUBSTEPS = 2 * np.pi / 1920, 0.005, 50


def log_text() -> str:
    rng, angle, speed, target = np.random.default_rng(0), 0.0, 0.0, 0.0
    lines = ["millis,angle,volts"]
    for k in range(1000):
        target = rng.integers(-100, 101) / 100 if k % 60 == 0 else target
        reading = np.floor(angle / _COUNT) * _COUNT
        volts = np.clip(8 * (target - reading), -6, 6)
        lines.append(f"{5 * k},{reading:.4f},{volts:.3f}")
        applied = np.rint(volts * 255 / 12) * 12 / 255
        for _ in range(_SUBSTEPS):
            speed += (GAIN * (applied - FRICTION * np.sign(speed)) - speed) / LAG * _PERIOD / _SUBSTEPS
            angle += speed * _PERIOD / _SUBSTEPS
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(log_text(), end="")
