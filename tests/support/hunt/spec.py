"""Write a machine as a spec."""

import math

from tests.support.hunt.machine import FUNCTIONS, term


def _signal(terms, spelling):
    products = []
    for each in (each for each in terms if each.size):
        factors = [spelling.get(name, name) for name in each.names]
        if each.curve:
            factors.append(FUNCTIONS[each.curve[0]][0].format(*each.curve[1:]))
        if abs(each.size) != 1 or not factors:
            factors.insert(0, f"{abs(each.size):g}")
        products.append(f"{'-' if each.size < 0 else '+'} {'*'.join(factors)}")
    return " ".join(products).removeprefix("+ ")


def _range(name, span, unslewed=""):
    if span.levels:
        return f"{name} in {{{', '.join(f'{level:g}' for level in span.levels)}}}"
    slew = unslewed if span.slew == math.inf else f" slew {span.slew:g}" * bool(span.slew)
    return f"{name} in [{span.low:g}, {span.high:g}]{slew}"


def _dynamics(m):
    if not m.is_transfer:
        form = "{0}[k+1] = {0} + {2:g}*({1})" if m.is_discrete else "{0}' = {1}"
        for state, rate in zip(m.states, m.rates, strict=True):
            yield form.format(state, _signal(rate, {}), m.period)
        return
    rate = f"((z - 1)/{m.period:g})" if m.is_discrete else "s"
    for chain, drive in zip(m.chains, m.drives, strict=True):
        own = [each for each in drive if set(each.names) & set(chain)]
        powers = {state: f"{rate}^{i}" if i else "1" for i, state in enumerate([*chain, "top"])}
        below = _signal([term(1, "top"), *(term(-each.size, *each.names) for each in own)], powers)
        yield f"plant {chain[0]} = ({_signal([each for each in drive if each not in own], {})}) / ({below})"


def _limit(limit, spelling):
    parts = ", ".join(_signal(part, spelling) for part in limit.parts)
    signal = f"norm({parts})" if limit.is_norm else parts
    if limit.low == -math.inf:
        return f"limit {signal} <= {limit.high:g}"
    if limit.high == math.inf:
        return f"limit {signal} >= {limit.low:g}"
    return f"limit {signal} in [{limit.low:g}, {limit.high:g}]"


def _timing(m):
    least, most = (ticks / m.ticks for ticks in m.wait)
    yield f"sample {m.period:g} s"
    if least < most:
        yield f"delay [{least * m.period:g}, {most * m.period:g}] s"
    elif most:
        yield f"delay {most:g} samples"
    if m.jitter:
        yield f"jitter {100 * m.jitter / m.ticks:g}%"


def spec_text(m):
    spelling = {x: chain[0] + "'" * i for chain in m.chains for i, x in enumerate(chain) if m.is_transfer}
    lines = [f"param {_range(name, span, ' varying')}" for name, span in m.params.items()]
    lines += [f"input {_range(name, span)}" for name, span in m.inputs.items()]
    lines += [f"disturbance {_range(name, span)}" for name, span in m.disturbances.items()]
    lines += _dynamics(m)
    for sensor in m.sensors:
        lost = f" dropout {sensor.dropout}" * bool(sensor.dropout)
        lines.append(f"measure {_signal(sensor.signal, spelling)} +- {sensor.noise:g}{lost}")
    lines += [_limit(limit, spelling) for limit in m.limits]
    for name, span in m.start.items():
        name = spelling.get(name, name)
        lines.append(
            f"start {name} = {span.low:g}" if span.low == span.high else f"start {_range(name, span)}"
        )
    lines += [f"failsafe {name} = {value}" for name, value in m.failsafes.items()]
    return "\n".join([*lines, *_timing(m), *m.settings]) + "\n"
