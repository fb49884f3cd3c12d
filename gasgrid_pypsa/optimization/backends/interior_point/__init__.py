"""An interior-point method for large grids.

It takes Mehrotra's predictor and corrector with Gondzio's further correctors, as LP solvers do, and so a
third of IPOPT's steps on these nearly linear problems. It has no proof of convergence: a point is returned
only if it passes our check of every row, and the callers have a library solver to fall back on.
"""
