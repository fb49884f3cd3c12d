"""The solvers, each behind one function that takes a program and returns its solution."""
