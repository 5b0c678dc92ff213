"""Screening and response-surface designs that follow a published construction."""
