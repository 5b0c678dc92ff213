"""Designs found by search for a model, a run count and a region."""
