"""The largest plants that bpcc takes on. Past these it refuses at once."""

MAX_ORDER = 12
MAX_STATES = 16  # the order, plus each input that a delay holds back or that must be remembered
MAX_INPUTS = 4
MAX_SENSORS = 12
MAX_DIRECTIONS = 16
MAX_DISTURBANCES = 8
MAX_VARYING_CHANNELS = 24
MAX_DELAY = 1000  # samples
MAX_DROPOUT = 1000  # readings in a row
