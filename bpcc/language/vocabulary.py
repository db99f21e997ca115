"""The words that the language knows."""

from fractions import Fraction

USAGE = {
    "controller": "controller NAME",
    "param": "param k = 10`, `param k = 10 +- 5%` or `param k in [9, 11]",
    "input": "input u in [-1, 1]`, `input u in [-1, 1] slew 2` or `input u in {0, 1}",
    "disturbance": "disturbance d in [-1, 1]` or `disturbance d in [-1, 1] slew 2",
    "plant": "plant y = 1 / (s + 1) * u",
    "equation": "x' = -x + u",
    "direction": "direction NAME: b = [1, 0], theta_y = -1, theta_u = 1",
    "let": "let NAME = EXPRESSION",
    "measure": "measure y`, `measure y +- 0.01` or `measure y +- 0.01 dropout 3",
    "limit": "limit |y| <= 1`, `limit y >= 0` or `limit y in [0, 1]",
    "start": "start x = 1, v = 0 +- 0.1",
    "failsafe": "failsafe u = 0",
    "sample": "sample 1 ms` or `sample 1 kHz",
    "delay": "delay 1 sample`, `delay 500 us` or `delay 15 s +- 20%",
    "jitter": "jitter 250 us",
    "residual": "residual 0.5",
    "switch": "switch blend`, `switch hysteresis` or `switch engage 0.99 release 0.95",
    "precision": "precision float` or `precision double",
}
FAILSAFE_WORDS = ("hold", "none")
KEYWORDS = tuple(keyword for keyword in USAGE if keyword != "equation")
DECLARING = ("param", "input", "disturbance", "plant", "let")
SYNONYMS = {
    "parameter": "param",
    "const": "param",
    "constant": "param",
    "output": "measure",
    "sensor": "measure",
    "constraint": "limit",
    "init": "start",
    "initial": "start",
    "latency": "delay",
    "deadtime": "delay",
    "period": "sample",
    "rate": "sample",
    "name": "controller",
}

LAPLACE = "s"
SHIFT = "z"
DEAD_TIME_FIX = "the plant must be rational in `s`; for a dead time write a factor `exp(-L*s)`"
PI = ("pi", "π")
IMAGINARY_UNITS = ("i", "j")
ARGUMENT_COUNTS = {
    **dict.fromkeys(("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan", "abs", "sign"), 1),
    **dict.fromkeys(("min", "max", "norm"), 2),
    **dict.fromkeys(("clamp", "table"), 3),
    "tf": 2,
    "zpk": 3,
}

PERIOD_UNITS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), Fraction(1)),
    **dict.fromkeys(("ms", "msec"), Fraction(1, 1000)),
    **dict.fromkeys(("us", "μs", "usec", "μsec"), Fraction(1, 10**6)),
    "min": Fraction(60),
}
RATE_UNITS = {"hz": Fraction(1), "khz": Fraction(1000)}
DELAY_UNITS = ("sample", "samples")
