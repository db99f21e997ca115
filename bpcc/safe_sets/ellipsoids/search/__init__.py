"""The search for ellipsoids. Nothing in it is trusted.

The objective is a power mean of hold, swing, move and corner, with a price on any share below a plain
clamp's. It is forecast by evaluating the step's own bound along those motions, at the corners of the params.

One search finds one pair of one style. Each round solves a semidefinite program that widens the linearised
forecast, tunes the estimator's gain by BFGS, and counts only if the checker's bounds hold in floats. Slacks
keep the program feasible from any start, and its duals steer the decay rate. A moving centre is a source in
the invariance condition, so one proof serves the whole box of centres.

Clarabel's work grows with the sixth power of the largest matrix, so beyond 44 rows `sdp/interior_point.py`
takes over. The number of threads depends on the plant and not on the cores, so the result does not either.
"""
