"""How much of a command `switch blend` proposes. The proposal is then tested, so none of this needs proof.

The bound is modelled as the estimate's squared offset from the fallback's centre, plus the `excess` that the
last few tests found. That costs far less than the bound itself, which a step then works out only once.
"""

import numpy as np

from bpcc.balls import Array
from bpcc.runtime.bound import Placement
from bpcc.runtime.constants import (
    BLEND_EASED,
    BLEND_LEAST_WEIGHT,
    BLEND_RETRY,
    BLEND_STRIDE,
    Ports,
    Switching,
)

_LEAST_BAND = 2.0**-8


def band_of(switching: Switching) -> float:
    """In terms of B², and never so narrow that rounding could cross it."""
    return float(max(switching.engage - switching.release, _LEAST_BAND))


def top_of(switching: Switching) -> float:
    """Short of `engage`, so that a small error in the model does not cost a refusal."""
    return float(switching.engage - (switching.engage - switching.release) / 4)


def allowed_share(
    switching: Switching, anchored: Array, wanted: Array, gap: float, excess: float, most: float
) -> float:
    """Of the way from the fallback's input to the command, which lead to these two offsets.

    The level that the bound may reach falls from `top_of` to `release` as the share rises from 0 to 1.
    """
    change, top = wanted - anchored, (np.sqrt(top_of(switching)) - gap) ** 2
    band = top - (np.sqrt(switching.release) - gap) ** 2
    room, outward, bend = top - excess - anchored @ anchored, anchored @ change, change @ change
    slope = 2 * outward + band
    if bend + slope <= room:
        return min(most, 1.0) if slope + bend > band else 1.0
    if not room > 0:
        return 0.0
    return np.fmin(2 * room / (slope + np.sqrt(slope * slope + 4 * bend * room)), most)


def lean_scales(ports: Ports) -> Array:
    """So that each input counts by the share of its range."""
    return (ports.input_high - ports.input_low) ** -2.0


def lean_of(ports: Ports, wanted: Array, u: Array) -> tuple[Array, float]:
    """A controller has let go once lean · command is below this number.

    Near a limit the model would hold back even a command that turns away, so such a one is tested whole.
    """
    lean = lean_scales(ports) * (wanted - u)
    return lean, float(lean @ (u + BLEND_EASED * (wanted - u)))


def after_passing(switching: Switching, excess: float, share: float, found: Placement) -> tuple[float, float]:
    """The next excess, and the most that the next share may be.

    A test counts the more the nearer it came to the edge, where the model is needed. There the share rises
    slowly, so that noise in the estimate does not reach the actuator.
    """
    weight, slack = (
        max(found.total, BLEND_LEAST_WEIGHT),
        (switching.engage - found.total) / band_of(switching),
    )
    return float(excess + weight * (_excess(found) - excess)), float(
        share + BLEND_STRIDE * max(slack, 1) ** 2
    )


def after_refusal(share: float, found: Placement) -> tuple[float, float]:
    """NaN counts as an excess of 1."""
    return float(np.fmin(_excess(found), 1.0)), float(BLEND_RETRY * share + BLEND_STRIDE)


def _excess(found: Placement) -> Array:
    return found.local - found.offset @ found.offset
