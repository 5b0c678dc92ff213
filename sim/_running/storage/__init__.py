"""Finished runs, and the test of whether they are still valid."""
