"""He and Tanaka's continuous-time method, as published. Its results are rechecked in floats, not proved.

The spec must have the paper's form, and any other gets an error at the line that departs from it:

- A `plant`, with params or `direction`s. A param that moves b_y and b_u along different vectors counts as
  two directions. There may be 10 in all.
- One disturbance w, which is added in `measure` and fed back with y. For a denominator D of order n, that is
  `plant x = N/D * u + (s^n - D)/D * w` and `measure x + w`.
- Symmetric ranges and limits, a start at zero, and no timing statements, noise or `switch blend`.

`sample` and `slew` are ignored. The defaults are `residual 0.5` and `switch engage 0.99 release 0.95`.
`simulate` follows the flow exactly, and holds the command, w and the switch for one `step`, by default 1 ms.

`design(spec, mu_w=1, mu=[0.9])` fixes the multipliers. Proposition 1 can be strict only if
μ_w > Σ μ_i (θ_i^y)², where the largest entry of each b̃_i has size 1. Those left out are searched for: μ_w on
a grid, the μ_i by replacing 1/μ with its tangent, and μ_e by a line search. Many X give the same log det Y
but very different r_e, so the two problems are solved in turn, to raise log det Y + 2n log(1 − r_e).
`margins()` evaluates each inequality on the recovered controller.

    the paper         a `PaperDesign`
    A₀, c₀, Â_p       plant.shift, plant.sensor, plant.nominal
    b̄_y, b̄_u          plant.output_column, plant.input_column
    b̃_i, Θ_y, Θ_u     plant.directions, plant.output_weights, plant.input_weights
    Δ̄; b_y, b_u at δ  plant.vertices; plant.columns_at(delta)
    w̄, ū, f_i         plant.disturbance_bound, plant.input_bound, plant.limit_rows
    P, X, Y           pair.matrix, pair.error_metric, pair.safe_set
    B, log det Y, ε   pair.value(x_p, x_k), pair.log_volume, pair.residual
    A_k, b_k, c_k     pair.controller_state, pair.controller_input, pair.controller_output
    μ_w, μ_i          pair.multipliers.disturbance, pair.multipliers.directions
    b_z, A_z          identifier.gain, identifier.dynamics
    E_y, E_u          identifier.sensitivity(z_y), identifier.sensitivity(z_u)
    x̄_p and the x̃_i   identifier.estimate(z_y, z_u)
    |G_e|             identifier.error_gain(X, hertz)
    r_e, μ_e, B̄       error_radius, error_rate, bound(z_y, z_u, x_k)
    thresholds        engage, release
    z_y, z_u          filtered_output and filtered_input, of a run that also has engaged, state and bound

Two slips in the text are corrected. H_P in the proof of Proposition 1 lacks the cross term D_wpᵀ M_p C_q,
which the stated LMI has, and the last row of the input LMI is [G, 0, ū²].

`bpcc build` differs. It is sampled and rounded, takes any states, and seeks usable range and not volume. Its
x_k follows the estimate, its error lies in ellipsoids, and it tests the bound that a command would lead to.
In canonical states, its estimator with gain L and period T is the identifier with b_z = L/T − b̄_y, to first
order in T: `pytest tests/paper/test_agreement.py -s` prints the gaps.
"""

from bpcc.paper.method import PaperDesign, design
from bpcc.paper.switching import simulate

__all__ = ["PaperDesign", "design", "simulate"]
