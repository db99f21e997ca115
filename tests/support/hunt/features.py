"""Every feature that can be drawn: its options, what they exclude, and what each does to the machine.

A new one is one more function here. They are applied in order, and may read one another's options.
States are of size 1, and so are the slow rates.
"""

import itertools
import math

import numpy as np

from tests.support.hunt.machine import CURVES, SHAPES, Limit, Machine, Range, Sensor, term

WEIGHTS, EXCLUDED, FAVOURED, _STEPS = {}, [], [], {}


def feature(**weights):
    def register(step):
        WEIGHTS[step.__name__], _STEPS[step.__name__] = weights, step
        return step

    return register


def never(**options):
    """No spec has one of the listed options of each of these features at once."""
    choices = ([(name, option) for option in listed.split()] for name, listed in options.items())
    EXCLUDED.extend(map(frozenset, itertools.product(*choices)))


def often(**options):
    """These options are drawn together more than their weights say."""
    FAVOURED.append(frozenset(options.items()))


def assemble(features, seed):
    machine = Machine(features)
    for name, step in _STEPS.items():
        # A stream for each, so that one feature's numbers do not move with another's.
        step(machine, features[name], np.random.default_rng([seed, *name.encode()]))
    return machine


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _settles(m):
    return m.features["dynamics"] in ("stable", "oscillating")


def _off_rest(m, size, name):
    return [term(size, name), term(-size * m.rest)]


# Off cannot be the fallback with these, or cannot keep the limits.
_STEERED = {
    "time": "discrete",
    "dynamics": "unstable oscillating",
    "ranges": "one_signed",
    "load": "overwhelming",
    "switch": "hysteresis",
    "residual": "yes",
    "failsafe": "hold none",
}
for _needs_walls in ({"fallback": "off"}, {"levels": "two several"}):
    never(**_needs_walls, dynamics="integrating", disturbance="free slewed")
    for _name, _options in _STEERED.items():
        never(**_needs_walls, **{_name: _options})
never(fallback="any laws", levels="two several")
never(fallback="any", limits="curved")
for _name, _options in {
    "time": "discrete",
    "switch": "hysteresis",
    "residual": "yes",
    "failsafe": "none",
}.items():
    never(fallback="laws", **{_name: _options})
    never(limits="curved", **{_name: _options})
for _name, _options in {
    "input_slew": "yes",
    "order": "third",
    "delay": "long",
    "sensors": "lagged",
    "ranges": "from_off",
}.items():
    never(fallback="laws", **{_name: _options})
often(fallback="off", ranges="from_off")


@feature(any=1, off=1, laws=0.7)
def fallback(m, option, rng):
    """It only decides what else is drawn."""


@feature(continuous=1, discrete=1)
def time(m, option, rng):
    if option == "discrete":
        m.is_discrete, m.ticks = True, 1


@feature(equations=2, plant=1)
def form(m, option, rng):
    m.is_transfer = option == "plant"


@feature(first=5, second=4.5, third=1)
def order(m, option, rng):
    count = 1 + ["first", "second", "third"].index(option)
    least = 1 + (m.features["dynamics"] in ("oscillating", "stiff"))
    is_split = count > least and (
        m.features["inputs"] == "two"
        or m.features["sensors"] == "lagged"
        or (not m.is_transfer and rng.random() < 0.4)
    )
    states = [f"x{i}" for i in range(count)]
    m.chains = [states[:-1], states[-1:]] if is_split else [states]


never(order="first", dynamics="oscillating stiff")
never(time="discrete", form="plant", dynamics="stiff")  # its fast state has no name


@feature(stable=4, integrating=1.5, unstable=1.5, oscillating=2, stiff=4)
def dynamics(m, option, rng):
    m.period = _pick(rng, 0.05, 0.1) if _settles(m) else _pick(rng, 0.025, 0.05)
    slow, main = rng.uniform(0.7, 1.4), m.chains[0]
    fast = rng.uniform(0.4, 0.8) / m.period if m.is_discrete else rng.uniform(1, 2.5) / m.period
    swing = slow * np.exp(1j * np.arccos(rng.uniform(0.15, 0.5)))
    poles = {
        "stable": [-slow],
        "integrating": [0],
        "unstable": [0.3 * slow],
        "oscillating": [-swing, -swing.conjugate()],
        "stiff": [-slow, -fast],
    }[option]
    poles = [*poles, -rng.uniform(2, 3), -rng.uniform(3, 4)][: len(main)]
    m.fastest = 1.5 * sum(map(abs, poles)) + 2
    gain = math.prod(max(abs(pole), slow) for pole in poles)
    own = [term(-size, state) for size, state in zip(np.poly(poles).real[:0:-1], main, strict=True)]
    m.drives = [[term(gain, "u0"), *own]]
    m.drives += [[term(-rng.uniform(1, 2), side), term(0.5, "x0")] for (side,) in m.chains[1:]]


def _push(m, size, *names, curve=None):
    """Adds what would be `size` of the first input."""
    m.drives[0].append(term(size * m.drives[0][0].size, *names, curve=curve))


@feature(one=3, two=1)
def inputs(m, option, rng):
    m.inputs = {name: Range(-3, 3) for name in ["u0", "u1"][: 1 + (option == "two")]}
    if option == "two":
        _push(m, rng.uniform(0.1, 0.4), "u1")
        for drive in m.drives[1:]:
            drive.append(term(1, "u1"))


@feature(centred=2, off_centre=1, one_signed=1, from_off=0.5)
def ranges(m, option, rng):
    for each in m.inputs.values():
        reach = round(rng.uniform(2, 3.5), 1)
        if option == "one_signed":
            m.rest, each.low, each.high = 3, _pick(rng, 0, 0.3), round(3 + reach, 1)
        elif option == "from_off":
            each.low, each.high = 0, reach
        else:
            each.low, each.high = -reach if option == "centred" else -1.3, reach
    for drive in m.drives:
        drive.append(term(-m.rest * sum(t.size for t in drive if set(t.names) & set(m.inputs))))


def _uncertain(m, name, spread, option):
    slew = {"constant": 0, "varying": math.inf, "slewed": round(2 * spread, 3)}[option]
    m.params[name] = Range(round(1 - spread, 3), round(1 + spread, 3), slew)


def _scaled(signal, name, indices):
    return [term(t.size, name, *t.names) if i in indices else t for i, t in enumerate(signal)]


never(form="plant", params="varying slewed")
never(dynamics="stiff", params="exact")


@feature(exact=2, constant=4, varying=1.5, slewed=1)
def params(m, option, rng):
    if option == "exact":
        return
    is_stiff, last = m.features["dynamics"] == "stiff", len(m.chains[0])
    _uncertain(m, "gain", rng.uniform(0.02, 0.08), option)
    _uncertain(m, "loss", rng.uniform(0.15, 0.25) if is_stiff else rng.uniform(0.03, 0.12), "constant")
    # A motor's back EMF shares the gain of its supply, and the resistance acts on the current alone.
    m.drives[0] = _scaled(_scaled(m.drives[0], "gain", [0, 1] if is_stiff else [0]), "loss", [last])


never(disturbance="none", load="heavy overwhelming")
never(load="heavy overwhelming", dynamics="stiff")  # a load straight into a fast, limited state
never(load="overwhelming", dynamics="integrating unstable")


@feature(light=3, heavy=1.5, overwhelming=2.5)
def load(m, option, rng):
    """An overwhelming one can cross a limit alone. A proof has least to spare where it must fight that."""
    heavy = (0.3, 0.7) if m.features["dynamics"] == "stable" else (0.1, 0.2)
    sizes = {"light": (0.005, 0.03), "heavy": heavy, "overwhelming": (0.95, 1.1)}[option]
    if m.features["disturbance"] != "none":
        _push(m, rng.uniform(*sizes), "d")


@feature(none=1, free=3, slewed=1.5)
def disturbance(m, option, rng):
    if option != "none":
        slew = _pick(rng, 0.2, 2, 30) if option == "slewed" else math.inf
        # An input could simply offset a load that is all on one side.
        low = -1 if m.features["load"] == "overwhelming" else _pick(rng, -1, -0.4, 0)
        m.disturbances["d"] = Range(low, 1, slew)


never(sensors="lagged", order="first")
never(sensors="lagged", order="second", dynamics="oscillating stiff")
never(sensors="lagged", form="plant")


@feature(one=3, two=1, lagged=1)
def sensors(m, option, rng):
    seen = ["x0", m.nameable[-1]][option == "lagged" : 1 + (option != "one")]
    m.sensors = [Sensor([term(1, state)], _pick(rng, 0.0005, 0.002, 0.005)) for state in seen]


never(form="plant", sensor_gain="varying")


@feature(exact=5, offset=1, constant=1.5, varying=1)
def sensor_gain(m, option, rng):
    sensor = m.sensors[-1]
    if option == "offset":
        sensor.signal.append(term(_pick(rng, -40, 300)))  # so that rounding counts
    elif option != "exact":
        _uncertain(m, "scale", rng.uniform(0.005, 0.02), option)
        sensor.signal = _scaled(sensor.signal, "scale", [0])


never(disturbance="none", sensed_load="slight swamping")
never(sensed_load="swamping", sensors="one", dynamics="integrating unstable stiff")  # nothing could hold it
often(load="overwhelming", sensed_load="swamping")  # so that the filter can see the load coming


@feature(none=3, slight=1, swamping=1)
def sensed_load(m, option, rng):
    sensor = m.sensors[-1]
    if option == "swamping":
        (state, *others), size = sensor.signal, _pick(rng, 0.005, 0.01, 0.03)
        sensor.signal = [term(size, *state.names), *others, term(_pick(rng, -1, 1), "d")]
    elif option == "slight":
        sensor.signal.append(term(_pick(rng, -0.01, 0.005), "d"))


@feature(no=4, yes=1)
def sensed_input(m, option, rng):
    if option == "yes":
        m.sensors[-1].signal.append(term(_pick(rng, -0.004, 0.002, 0.01), _pick(rng, *m.inputs)))


never(form="plant", nonlinear="state input sensor")


@feature(none=6, state=1.5, input=1, sensor=1)
def nonlinear(m, option, rng):
    size, curve = _pick(rng, -1, 1) * rng.uniform(0.03, 0.1), _pick(rng, *CURVES)
    if option == "state":
        _push(m, size, curve=(curve, _pick(rng, *m.chains[0][:2])))
    elif option == "input":
        _push(m, size / 3, "u0", curve=("sine", "x0"))
    elif option == "sensor":
        m.sensors[0].signal.append(term(size / 6 * m.sensors[0].signal[0].size, curve=(curve, "x0")))


never(form="plant", bent="gain product polynomial quotient")
never(fallback="laws", known="none", bent="none", limits="band one_sided round keep_out")
often(fallback="laws", bent="gain")


@feature(none=8, gain=1, product=0.7, polynomial=0.7, quotient=0.7)
def bent(m, option, rng):
    """Curves that are too strong to pass for a disturbance."""
    sign = _pick(rng, -1, 1)
    if option == "gain":
        _push(m, rng.uniform(0.5, 0.9), "u0", curve=("growth", "x0"))
    elif option == "product":
        _push(m, sign * rng.uniform(0.2, 0.5), m.chains[0][-1], curve=("sine", "x0"))
    elif option != "none":
        _push(m, sign * rng.uniform(0.3, 0.6), curve=(option, "x0"))


never(form="plant", shape="state input sensor pipe")
never(order="first", shape="pipe")
never(form="plant", limits="curved")


@feature(none=5, state=1, input=0.7, sensor=0.7, pipe=0.7)
def shape(m, option, rng):
    size, curve = _pick(rng, -1, 1) * rng.uniform(0.03, 0.15), _pick(rng, *SHAPES)
    if option in ("state", "input"):
        _push(m, size, curve=(curve, "x0" if option == "state" else "u0"))
    elif option == "sensor":
        own = m.sensors[0].signal[0]
        m.sensors[0].signal.append(term(size * own.size, curve=(curve, own.names[-1])))
    elif option == "pipe":
        flow = "pipe", "x0", m.states[-1]
        _push(m, -abs(size), curve=flow)
        for drive in m.drives[1:]:
            drive.append(term(2 * abs(size), curve=flow))


@feature(band=3, one_sided=1, round=1, keep_out=1, curved=0.8)
def limits(m, option, rng):
    first, others = [term(1, "x0")], [[term(0.5, state)] for state in m.nameable[1:][-1:]]
    across = others or [_off_rest(m, 0.15, "u0")]
    if option == "round":
        m.limits = [Limit([first, *across], high=1, is_norm=True)]
    elif option == "curved":
        bent = [term(0.7, "x0"), term(0.4, curve=(_pick(rng, "cube", "table", "growth"), m.nameable[-1]))]
        m.limits = [Limit([bent], high=1), Limit([first], -1.5, 2)]
    elif option == "one_sided":
        m.limits = [Limit([first], high=1) if rng.random() < 0.5 else Limit([first], low=-1)]
    else:
        high = 1 if m.features["load"] == "overwhelming" else _pick(rng, 1, 1.4)
        m.limits = [Limit([first], -1, high if option == "band" else 2)]
        m.limits += [Limit([part], -1, 1) for part in others if rng.random() < 0.5]
    if option == "keep_out":
        m.limits.append(Limit([[*first, term(-1.3)], *across], low=0.3, is_norm=True))
    if m.features["dynamics"] == "stiff":
        fast = m.chains[0][-1]
        reach = round(rng.uniform(0.8, 1.4) * 3 ** (len(m.chains[0]) - 2), 2)
        m.limits.append(Limit([[term(1, fast)]], -reach, reach))


@feature(no=4, yes=1)
def limited_input(m, option, rng):
    if option == "yes":
        current = [*_off_rest(m, 0.5, _pick(rng, *m.inputs)), term(-0.3, "x0")]
        m.limits.append(Limit([current + [term(0.05, name) for name in m.disturbances]], -1, 1))


never(known="load", disturbance="none")
never(known="params", params="exact")
never(known="alone", dynamics="integrating unstable")
never(known="alone", fallback="laws")


@feature(none=4, load=1, params=1, limits=1, alone=0.3)
def known(m, option, rng):
    """What the firmware knows besides the state, or with "alone", in place of it."""
    names = {"none": [], "load": ["d"], "params": ["gain", "loss"][: rng.integers(1, 3)]}.get(
        option, ["ceiling"]
    )
    if "ceiling" in names:
        m.params["ceiling"] = Range(0.6, 1, _pick(rng, 0, 0, 0, 0.02))
        m.limits.append(Limit([[term(1, "x0"), term(-1, "ceiling"), term(1)]], high=1))
        if option == "limits" and m.features["fallback"] != "off":
            m.params["depth"], names = Range(0.5, 1, 0), [*names, "depth"]
            m.limits.append(Limit([[term(1, "x0"), term(1, "depth"), term(-1)]], low=-1))
    m.sensors = [] if option == "alone" else m.sensors
    for name in names:
        signal = _pick(rng, [term(1, name)], [term(1, name)], [term(-2.5, name), term(7)])
        m.sensors.append(Sensor(signal, _pick(rng, 0, 0.001, 0.01), is_known=True))


never(known="limits alone", start="absent")  # the start would then depend on the limits
never(time="discrete", delay="part_sample uncertain")


@feature(none=3, short=2, long=3.5, part_sample=2, uncertain=1.5)
def delay(m, option, rng):
    if option == "long":
        # Past 16 samples a failed queue is not tried again as states, which takes minutes.
        is_cheap = len(m.states) == len(m.inputs) == 1 and not _settles(m)
        least = m.ticks * (rng.integers(4, 7) if is_cheap else rng.integers(16, 31 if _settles(m) else 18))
        m.period = m.period if _settles(m) or is_cheap or m.features["dynamics"] == "stiff" else 0.02
    elif option == "part_sample":
        least = rng.integers(1, m.ticks) + m.ticks * rng.integers(2)
    elif option == "uncertain":
        least = rng.integers(2 * m.ticks) + m.ticks * _pick(rng, 0, 18 * _settles(m))
    else:
        least = m.ticks * rng.integers(1, 4 if len(m.inputs) == 1 else 2) * (option == "short")
    m.wait = int(least), int(least + (option == "uncertain") * rng.integers(1, m.ticks + 1 + least // 8))


never(time="discrete", jitter="yes")


@feature(no=2, yes=1)
def jitter(m, option, rng):
    if option == "yes":
        m.jitter = _pick(rng, 1, 1, 2, 3)


@feature(no=3, yes=1)
def dropout(m, option, rng):
    if option == "yes":
        _pick(rng, *m.sensors).dropout = _pick(rng, 1, 2, 3)


@feature(no=4, yes=1)
def input_slew(m, option, rng):
    if option == "yes":
        _pick(rng, *m.inputs.values()).slew = round(_pick(rng, 0.4, 0.7, 1.5) / m.period)


never(levels="two several", input_slew="yes")


@feature(none=4, two=1, several=1)
def levels(m, option, rng):
    if option != "none":
        span = _pick(rng, *m.inputs.values())
        inner = [0.1, round(span.high / 3, 2)] if option == "several" else []
        span.levels = tuple(sorted({span.low, 0, *inner, span.high}))


never(time="discrete", form="plant", order="second third", start="point wide")  # a state has no name


@feature(absent=1, point=1, wide=1)
def start(m, option, rng):
    if option != "absent":
        m.start = {state: Range(0, 0) for state in m.states}
        middle, spread = _pick(rng, -0.1, 0.05, 0.15), _pick(rng, 0.1, 0.25) * (option == "wide")
        m.start["x0"] = Range(round(middle - spread, 2), round(middle + spread, 2))
    # The steady input of a plant that is moving depends on states that a transfer function does not show.
    if option == "wide" and not (m.is_transfer and m.features["held"] == "unstated"):
        m.start |= {state: Range(-0.03, 0.03) for state in m.states[1:]}


never(input_slew="yes", held="unstated range")
# Two inputs that act in one place have no one steady value.
never(held="unstated", inputs="two", order="first")
never(held="unstated", inputs="two", order="second", dynamics="oscillating stiff")


@feature(unstated=2, point=2, range=1)
def held(m, option, rng):
    for name in m.inputs if option != "unstated" else ():
        middle, spread = m.rest + _pick(rng, 0, 0, 0.1), 0.1 * (option == "range")
        m.start[name] = Range(max(round(middle - spread, 2), m.inputs[name].low), round(middle + spread, 2))


@feature(blend=1, hysteresis=1)
def switch(m, option, rng):
    m.settings.append(f"switch {option}")


@feature(no=6, yes=1)
def residual(m, option, rng):
    if option == "yes":
        m.settings.append(f"residual {_pick(rng, 0.7, 0.9)}")


@feature(unstated=3, stated=2, hold=1, none=1)
def failsafe(m, option, rng):
    if option in ("hold", "none"):
        m.failsafes = {_pick(rng, *m.inputs): option}
    if option == "stated":
        m.failsafes = {
            name: _pick(rng, m.rest, m.rest, 0 if m.features["fallback"] == "off" else each.low)
            for name, each in m.inputs.items()
        }


@feature(float=3, double=1)
def precision(m, option, rng):
    m.settings.append(f"precision {option}")


def machine_with(options, seed):
    plain = {name: next(iter(weights)) for name, weights in WEIGHTS.items()}
    return assemble(plain | dict(each.split("=") for each in options.split()), seed)
