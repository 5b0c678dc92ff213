"""Least squares, and errors and tests that suit the noise in the runs."""
