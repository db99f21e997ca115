"""The largest specs that bpcc reads."""

MAX_CHARACTERS = 100_000
MAX_FILE_BYTES = 4 * MAX_CHARACTERS
MAX_STATEMENTS = 1000
MAX_LIMITS = 32
MAX_BRACKET_DEPTH = 32
MAX_EXPRESSION_DEPTH = 100
MAX_NAME_LENGTH = 64
MAX_DIGITS = 100
MAX_DECADES = 100  # numbers lie between 1e-100 and 1e100 in size
MAX_EXPONENT = 1000
MAX_LEVELS = 8
MAX_POINTS = 64  # of a table
MAX_PROBLEMS = 20  # shown in one report

# An expression, multiplied out over one denominator.
MAX_TERMS = 1200
MAX_DEGREE = 40
MAX_COEFFICIENT_BITS = 4096
MAX_SYMBOLS = 60  # uncertain params, and distinct roots and function values
MAX_FUNCTION_ARGUMENT = 400  # symbols and numbers under one root or function
MAX_NONLINEAR_SIZE = 400  # symbols and numbers in one nonlinear term, with powers multiplied out
MAX_FUNCTION_DEPTH = 5  # roots and functions inside one another
MAX_WORK = 400_000  # terms handled for the whole spec
