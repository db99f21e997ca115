"""Turn the largest remainders of a varying channel into channels, which vanish where the plant rests.

With w(s) rising from -1 to 1 over the period, the channel's signal is q̂ + w q₁ + e + Δq, and the response
at the period's end to its force is R̂ + w R₁ + ε. The mean of |w| is 1/2. So beside R̂ T · δ̄ q̂, it adds

    R̂ T · δ' q₁/2     and     R₁ T/2 · δ" q̂,      with |δ'|, |δ"| <= 1,

and what q̂ adds to its own Δq is a share of q̂, which widens the first channel. The rest is of second order.
"""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array, approximate, ball, is_zero, upper
from bpcc.proof.sampling.flow import Flow
from bpcc.proof.sampling.period import Period, Trends

_NO_RISE = 1e-9


def with_trends(period: Period, channels: tuple[int, ...]) -> Period:
    """For these of the model's varying channels, in continuous time."""
    if not channels:
        return period
    assert period.response
    chosen, length = [len(period.sensitivities) + each for each in channels], period.model.period
    signals = period.signals.part(chosen, slice(None))
    response = period.response.part(slice(None), period.forces.gap).part(slice(None), chosen)
    ramp = (2 * signals.times / length - 1)[:, None, None]
    signal_slopes, response_slopes = map(_half_rise, (signals, response))
    mean_response = period.mean_response[:, period.forces.gap][:, chosen] / length
    trends = Trends(
        channels=tuple(chosen),
        rows=signal_slopes / 2,
        columns=response_slopes * length / 2,
        curved_signals=signals.values - period.mean_signals[chosen] - ramp * signal_slopes,
        ripple=upper(response.minus(mean_response + ramp * response_slopes).absolute_integrals().sum(axis=0)),
    )
    return replace(period, trends=trends)


def _half_rise(flow: Flow) -> Array:
    """Any would be sound. This one is exact, so that the search's floats agree on which entries are 0."""
    first, last = approximate(flow.values[[0, -1]])
    return ball((last - first) / 2 * (abs(last - first) > _NO_RISE * abs(first)))


def mean_channels(period: Period) -> tuple[Array, Array, Array]:
    """How the channels move the state in a period: columns, rows over ξ, and the model's channel of each."""
    columns, rows = period.mean_response[:, period.forces.gap], period.mean_signals
    origins = np.arange(len(rows))
    if trends := period.trends:
        chosen, widened = list(trends.channels), columns.copy()
        widened[:, chosen] *= 1 + np.diag(period.mean_gain[:, period.forces.gap])[chosen]
        columns = np.hstack([widened, columns[:, chosen], trends.columns])
        rows, origins = (
            np.vstack([rows, trends.rows, rows[chosen]]),
            np.concatenate([origins, chosen, chosen]),
        )
    moves = ~is_zero(columns).all(axis=0) & ~is_zero(rows).all(axis=1)
    return columns[:, moves], rows[moves], origins[moves]
