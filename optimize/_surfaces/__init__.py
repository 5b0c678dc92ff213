"""Metamodels that are quick enough to be refitted at every step of an optimiser."""
