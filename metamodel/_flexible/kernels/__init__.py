"""Kriging and radial bases."""
