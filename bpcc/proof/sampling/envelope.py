"""A set that holds the state, the input and the disturbances whenever a period starts in the safe set."""

from dataclasses import dataclass, field, replace

import numpy as np

from bpcc.balls import Array, approximate, inverse, like, norm, upper
from bpcc.proof.sampling.hull import Hull, Piece
from bpcc.proof.sampling.period import Period

_NO_PUSH = 1e-9  # of the strongest


@dataclass(frozen=True)
class Frame:
    """state = centre + basis · z, where z is the estimator's, and the safe set lies within the hull.

    The state is that of `model.Memory`.
    """

    centre: Array
    centre_input: Array
    basis: Array
    funnel: Array = 0.0  # see `funnel.py`; 0 assumes nothing
    hull: Hull = field(default_factory=Hull)
    wakes: bool = False  # whether the first reading places the start


def waking(frame: Frame, period: Period) -> Frame:
    """No set is yet shown to hold the plant at the first reading, so this has the start and prelude."""
    model, to_z = period.model, inverse(frame.basis)
    unit, nothing = like(np.eye(len(to_z)), to_z), like(0, to_z)
    start = Piece(to_z @ (model.start_middle - frame.centre), to_z @ model.start_edges, nothing, unit)
    pieces = frame.hull.pieces or (Piece(0 * unit[0], unit[:, :0], nothing + 1, unit),)
    early = (
        model.memory.blocks.stack(plant=each) for each in (period.prelude.pieces if period.prelude else ())
    )
    # The inputs in the state are the held ones throughout.
    held = model.memory.blocks.join(plant=0, pending=1, last=1).astype(int)
    middle, edges = held * model.start_middle - frame.centre, np.diag(held * model.start_radius)
    before = (
        Piece(to_z @ (z[:, 0] + middle), to_z @ np.hstack([z[:, 1:], edges]), nothing, unit) for z in early
    )
    return replace(frame, hull=Hull((*pieces, start, *before)), wakes=True)


@dataclass(frozen=True)
class Slab:
    """|rows · ξ| <= width, where rows · ξ is the nominal next state along the headings of the inputs."""

    headings: Array
    rows: Array
    width: Array
    cancel: Array  # a witness: row · cancel is how much of `rows` cancels the inputs in a row


@dataclass(frozen=True)
class Envelope:
    """A set that holds ξ = [x, u, h, 1] at each sample: a box, cut by the hull in x and by a slab."""

    middle: Array
    radius: Array
    shape: Array  # takes the hull to x
    hull: Hull = field(default_factory=Hull)
    slab: Slab | None = None
    also: "Envelope | None" = None  # another set that holds ξ
    beyond: Array = None  # a box that is added to the hull's image

    def extent(self, rows: Array) -> Array:
        """Upper bounds on |row · ξ|, along the last axis."""
        found = self.extent_without_slab(rows)
        if self.slab:
            share = rows @ self.slab.cancel
            rest = self.extent_without_slab(rows - share @ self.slab.rows)
            found = np.minimum(found, upper(rest + norm(share) * self.slab.width))
        return np.minimum(found, self.also.extent(rows)) if self.also else found

    def extent_without_slab(self, rows: Array) -> Array:
        n = len(self.shape)
        of_state = self.hull.extent(rows[..., :n] @ self.shape)
        if self.beyond is not None:
            of_state = upper(of_state + abs(rows[..., :n]) @ self.beyond)
        of_state = np.minimum(of_state, upper(abs(rows[..., :n]) @ self.radius[:n]))
        return upper(abs(rows @ self.middle) + of_state + abs(rows[..., n:]) @ self.radius[n:])

    @property
    def sizes(self) -> Array:
        return abs(self.middle) + self.radius


def nominal_step(period: Period, frame: Frame) -> Array:
    """Takes ξ to the nominal next x, measured from the centre."""
    xi = period.model.xi
    return period.step - xi.join(one=frame.centre[xi.state, None])


def slab_for(period: Period, frame: Frame) -> Slab | None:
    """With a delay, the input in effect is a state, so the hull itself gives the width."""
    model, xi, memory = period.model, period.model.xi, period.model.memory
    if not (memory.delay or frame.funnel > 0):
        return None
    step = {"plant": nominal_step(period, frame)}
    if not memory.delay:
        applied = like(np.eye(xi.size)[xi.input][list(memory.remembered)], frame.basis)
        step["last"] = applied - xi.join(one=frame.centre[memory.blocks.last, None])
    to_z = inverse(frame.basis) @ memory.blocks.stack(**step)
    reach = approximate(model.input_high - model.input_low)
    whiten = frame.hull.whitening(len(to_z))
    directions, pushes, mixtures = np.linalg.svd(
        whiten @ approximate(to_z[:, xi.input]) * reach, full_matrices=False
    )
    if not (used := pushes > _NO_PUSH * pushes[0]).any():
        return None
    headings = like(directions.T[used] @ whiten, frame.basis)
    cancel = like(xi.stack(input=reach[:, None] * mixtures[used].T / pushes[used]), frame.basis)
    rows, width = headings @ to_z, frame.funnel
    if memory.delay:
        over_state = rows[:, xi.span("state", "input")] @ memory.limited
        at_centre = over_state @ frame.centre + rows[:, xi.one][:, 0]
        width = norm(abs(at_centre) + abs(rows[:, xi.load]).sum(axis=1)) + frame.hull.largest_norm(
            over_state @ frame.basis
        )
    return Slab(headings, rows, width, cancel)


def first_envelope(period: Period, frame: Frame) -> Envelope:
    model, xi, memory = period.model, period.model.xi, period.model.memory
    low, high, shape = model.input_low, model.input_high, frame.basis[xi.state]
    middle = xi.join(state=frame.centre[xi.state], input=(low + high) / 2, one=1)
    radius = upper(xi.join(state=frame.hull.extent(shape), input=(high - low) / 2, load=1))
    joint = None
    if memory.delay:
        both, joint_middle, joint_radius = xi.span("state", "input"), middle.copy(), radius.copy()
        joint_shape = memory.limited @ frame.basis
        joint_middle[both], joint_radius[both] = memory.limited @ frame.centre, frame.hull.extent(joint_shape)
        joint = Envelope(joint_middle, joint_radius, joint_shape, frame.hull)
    elif (is_slow := np.array(model.is_slow)).any():
        joint = _near_the_last_input(period, frame, Envelope(middle, radius, shape), is_slow.astype(int))
    return Envelope(middle, radius, shape, frame.hull, slab_for(period, frame), joint)


def _near_the_last_input(period: Period, frame: Frame, box: Envelope, is_slow: Array) -> Envelope:
    """A slow input is within a stride of the last, which is in the hull."""
    model, xi = period.model, period.model.xi
    both, is_kept = xi.span("state", "input"), np.append(np.ones(model.order, int), is_slow)
    picks, middle, radius = model.memory.limited * is_kept[:, None], box.middle.copy(), box.radius.copy()
    beyond = np.append(0 * radius[xi.state], np.where(is_slow, model.strides, radius[xi.input]))
    middle[both] = picks @ frame.centre + (1 - is_kept) * middle[both]
    radius[both] = upper(frame.hull.extent(picks @ frame.basis) + beyond)
    return Envelope(middle, radius, picks @ frame.basis, frame.hull, beyond=beyond)
