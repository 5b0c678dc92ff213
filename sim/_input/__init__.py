"""Distributions, and fitting them to observed data."""
