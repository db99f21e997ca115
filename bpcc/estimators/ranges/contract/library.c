/*
 * The functions that the audit takes by their meaning. Each that a build uses must be exactly as it stands here.
 *
 * Let u be the unit of rounding. An operation is off by at most u times its result, or by less than the least
 * normal number. `slack` is 4 u and `tiny` is 2^26 such numbers, so `widened` makes up for one operation, or for
 * a root that is off by 2 u, and for its own two. Fusing a product into a sum only removes an error.
 * The proof shows that no operand is infinite.
 */
typedef $real real;
static const real slack = $slack;
static const real tiny = $tiny;

typedef struct {
    real low;
    real high;
} range;

static inline real larger(real a, real b) { return b <= a ? a : b; }
static inline real smaller(real a, real b) { return a < b ? a : b; }
static inline real pick(int test, real a, real b) { return test ? a : b; }

/* Always one of the three, and the low end for NaN. */
static inline real between(real value, real low, real high) { return value > high ? high : value >= low ? value : low; }

static inline real within_slew(real value, real last, real stride) { return between(value, last - stride, last + stride); }

static inline range range_of(real low, real high)
{
    range x;
    x.low = low;
    x.high = high;
    return x;
}

static inline range widened(real low, real high)
{
    return range_of(low - (slack * fabs$f(low) + tiny), high + (slack * fabs$f(high) + tiny));
}

static inline range plus(range a, range b) { return widened(a.low + b.low, a.high + b.high); }
static inline range minus(range a, range b) { return widened(a.low - b.high, a.high - b.low); }
static inline range negated(range x) { return range_of(-x.high, -x.low); }
static inline range shifted(range x, range a, range b) { return widened(x.low + a.low, x.high + b.high); }

/* The proof shows that k is not negative. It may be off by u, which with the product makes 2 u. */
static inline range scaled(range k, range x)
{
    return widened((x.low < 0.0$f ? k.high : k.low) * x.low, (x.high < 0.0$f ? k.low : k.high) * x.high);
}

/* Rounding keeps the order of the products. */
static inline range times(range x, range y)
{
    const real a = x.low * y.low;
    const real b = x.low * y.high;
    const real c = x.high * y.low;
    const real d = x.high * y.high;
    return widened(smaller(smaller(a, b), smaller(c, d)), larger(larger(a, b), larger(c, d)));
}

/* The proof shows that x does not hold 0. */
static inline range inverse(range x) { return widened(1.0$f / x.high, 1.0$f / x.low); }

static inline range magnitude(range x) { return range_of(larger(larger(x.low, -x.high), 0.0$f), larger(-x.low, x.high)); }
static inline range positive(range x) { return range_of(larger(x.low, 0.0$f), larger(x.high, 0.0$f)); }
static inline range greater(range a, range b) { return range_of(larger(a.low, b.low), larger(a.high, b.high)); }

static inline range squared(range x)
{
    const range a = magnitude(x);
    return widened(a.low * a.low, a.high * a.high);
}

static inline range root(range x)
{
    const range a = positive(x);
    return widened(sqrt$f(a.low), sqrt$f(a.high));
}

/* The sign of 0 may be anything. */
static inline range signs(range x) { return range_of(x.low > 0.0$f ? 1.0$f : -1.0$f, x.high < 0.0$f ? -1.0$f : 1.0$f); }

static inline range hull(range a, range b) { return range_of(smaller(a.low, b.low), larger(a.high, b.high)); }
static inline range meet(range a, range b) { return range_of(larger(a.low, b.low), smaller(a.high, b.high)); }
static inline int apart(range a, range b) { return !(a.low <= b.high && b.low <= a.high); }
static inline range either(int test, range a, range b) { return range_of(test ? a.low : b.low, test ? a.high : b.high); }

/* Any number within x would do. */
static inline real middle(range x) { return between(0.5$f * (x.low + x.high), x.low, x.high); }

/* A line's extremes are at its ends. The proof shows that the radius also covers the four roundings. */
static inline range with_piece(range found, range x, real from, real to, real value, real slope, real radius)
{
    if (x.low <= to && x.high >= from) {
        const real a = value + slope * (larger(x.low, from) - from);
        const real b = value + slope * (smaller(x.high, to) - from);
        found = hull(found, range_of(smaller(a, b) - radius, larger(a, b) + radius));
    }
    return found;
}

/*
 * Numbers within 2^20 of $whole are whole, so n is, and any whole n is sound. The pair of constants holds 2 pi.
 * [-4, 4] holds a whole turn, and either result is within [-5, 5].
 */
static inline range wrapped(range x)
{
    const real n = $per_turn * middle(x) + $whole - $whole;
    const range a = minus(x, scaled(range_of($turn), range_of(n, n)));
    return either(fabs$f(n) <= 1048576.0$f && a.low >= -5.0$f && a.high <= 5.0$f, a, range_of(-4.0$f, 4.0$f));
}
