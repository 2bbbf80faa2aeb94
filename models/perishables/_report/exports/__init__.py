"""The equations, with or without data, for people and for other solvers."""
