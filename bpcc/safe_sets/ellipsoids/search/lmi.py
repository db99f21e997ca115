"""The barrier pair's matrix inequalities, for sampled and continuous time alike.

The plant is in delta form, (x⁺ - x)/T = A x + B u + ..., which at T = 0 is dx/dt. The unknowns
are those of Scherer's change of variables, as in He and Tanaka's Proposition 1.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from bpcc.balls import Array

Expression = Any  # a numpy array or a cvxpy expression


@dataclass(frozen=True)
class DeltaPlant:
    """Inputs v are the disturbances, then the channels p. Each entry may be a cvxpy parameter."""

    state: Expression  # A
    input: Expression  # B
    sensor: Expression  # c
    to_state: Expression  # from v
    to_sensor: Expression
    state_to_channel: Expression | None  # None for a plant without channels
    input_to_channel: Expression | None
    to_channel: Expression | None


@dataclass(frozen=True)
class Unknowns:
    """A fallback that holds its input has no E, F or G, and its barrier is xᵀ X x."""

    x: Expression
    y: Expression
    e: Expression
    f: Expression
    g: Expression

    @classmethod
    def of_order(cls, n: int, inputs: int = 1, sensors: int = 1) -> "Unknowns":
        symmetric = (cp.Variable((n, n), symmetric=True) for _ in "xy")
        return cls(*symmetric, cp.Variable((n, n)), cp.Variable((n, sensors)), cp.Variable((inputs, n)))  # type: ignore[call-arg]

    @property
    def looks(self) -> bool:
        return self.g is not None

    def values(self) -> "Unknowns":
        return Unknowns(*(None if part is None else part.value for part in vars(self).values()))

    @property
    def coupling(self) -> Expression:
        """𝒫 = [Y, I; I, X]."""
        return from_lower_triangle([[self.y], [np.eye(self.x.shape[0]), self.x]])


def from_lower_triangle(rows: list[list[Expression | None]]) -> Expression:
    """A symmetric block matrix. cvxpy would silently symmetrise a mistyped upper block."""
    sizes = [row[-1].shape[0] for row in rows]  # type: ignore[union-attr]

    def block(i: int, j: int) -> Expression:
        entry = rows[max(i, j)][min(i, j)]
        return np.zeros((sizes[i], sizes[j])) if entry is None else entry if j <= i else entry.T

    return cp.bmat([[block(i, j) for j in range(len(rows))] for i in range(len(rows))])


def decrease_matrix(
    plant: DeltaPlant,
    unknowns: Unknowns,
    rate: Expression,
    multipliers: Expression,
    inverse_multipliers: Expression | None,
    period: float,
) -> Expression:
    """Negative definite if (V⁺ - V)/T <= -rate · V + Σ μ_v v² - Σ μ_p q² for V = B².

    `multipliers` has one μ for each input, and `inverse_multipliers` at most 1/μ for each channel.
    """
    x, y, a, b = unknowns.x, unknowns.y, plant.state, plant.input
    closed, inputs, coupling, channels = x @ a, x @ plant.to_state, x, plant.state_to_channel
    if unknowns.looks:
        closed = cp.bmat([[a @ y + b @ unknowns.g, a], [unknowns.e, closed + unknowns.f @ plant.sensor]])
        inputs, coupling = (
            cp.vstack([plant.to_state, inputs + unknowns.f @ plant.to_sensor]),
            unknowns.coupling,
        )
    rows: list[list[Expression | None]] = [
        [closed + closed.T + rate * coupling],
        [inputs.T, -_diagonal(multipliers)],
    ]
    if channels is not None:
        if unknowns.looks:
            channels = cp.hstack([channels @ y + plant.input_to_channel @ unknowns.g, channels])
        rows.append([channels, plant.to_channel, -_diagonal(inverse_multipliers)])
    if period > 0:
        rows.append(
            [np.sqrt(period) * closed, np.sqrt(period) * inputs, *[None] * (len(rows) - 2), -coupling]
        )
    return from_lower_triangle(rows)


def _diagonal(vector: Expression) -> Expression:
    return cp.diag(vector) if vector.size > 1 else cp.reshape(vector, (1, 1), order="C")


def input_matrix(unknowns: Unknowns, squared_range: Expression, index: int = 0) -> Expression:
    """Positive semidefinite if this input of the fallback stays within its range where B <= 1."""
    row = cp.hstack([unknowns.g[index : index + 1], np.zeros((1, unknowns.g.shape[1]))])
    return from_lower_triangle([[unknowns.coupling], [row, cp.reshape(squared_range, (1, 1), order="C")]])


def stride_matrix(unknowns: Unknowns, aim: Expression, last: Expression) -> Expression:
    """Positive semidefinite if |aim · the fallback's inputs - last · x| <= 1 where B <= 1."""
    if not unknowns.looks:
        return from_lower_triangle([[unknowns.x], [last, np.eye(1)]])
    row = cp.hstack([aim @ unknowns.g - last @ unknowns.y, -last])
    return from_lower_triangle([[unknowns.coupling], [row, np.eye(1)]])


def recover_controller(a: Array, b: Array, c: Array, found: Unknowns) -> tuple[Array, Array, Array]:
    """A_k, b_k and c_k for V = -Z and W = Y, so that the controller's state estimates x.

    Then B² = xᵀ Y⁻¹ x + (x - x_k)ᵀ Z (x - x_k), with Z = X - Y⁻¹.
    """
    inverse_y = np.linalg.inv(found.y)
    z = found.x - inverse_y
    known = found.f @ c @ found.y + found.x @ b @ found.g + found.x @ a @ found.y
    return np.linalg.solve(z, known - found.e) @ inverse_y, -np.linalg.solve(z, found.f), found.g @ inverse_y
