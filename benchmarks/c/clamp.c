/* With one input, the barrier QP has a closed form. */
#include "problem.h"

void baseline_step(const float *x, float v[INPUTS])
{
    const constraint c = barrier_constraint(x);
    const float wanted = v[0] > high[0] ? high[0] : v[0] < low[0] ? low[0] : v[0];

    v[0] = c.slope[0] * wanted > c.room ? c.room / c.slope[0] : wanted;
}
