/* The barrier QP, by the solver that OSQP generates. It starts from its last solution. */
#include "osqp.h"
#include "problem.h"
#include "qp_workspace.h"

void baseline_step(const float *x, float v[INPUTS])
{
    const constraint c = barrier_constraint(x);
    OSQPFloat rows[2 * INPUTS];
    OSQPFloat linear[INPUTS];
    OSQPFloat lower[1 + INPUTS] = {-OSQP_INFTY};
    OSQPFloat upper[1 + INPUTS] = {c.room};

    for (int j = 0; j < INPUTS; j++) {
        rows[2 * j] = c.slope[j];
        rows[2 * j + 1] = 1.0f;
        linear[j] = -v[j];
        lower[1 + j] = low[j];
        upper[1 + j] = high[j];
    }
    osqp_update_data_mat(&qp_solver, OSQP_NULL, OSQP_NULL, 0, rows, OSQP_NULL, 2 * INPUTS);
    osqp_update_data_vec(&qp_solver, linear, lower, upper);
    osqp_solve(&qp_solver);
    for (int j = 0; j < INPUTS; j++) {
        v[j] = qp_solver.solution->x[j];
    }
}
