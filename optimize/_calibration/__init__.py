"""Tuning a model to observed data."""
