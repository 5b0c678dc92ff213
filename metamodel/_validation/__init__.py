"""Validation and sensitivity."""
