"""Analyses of runs that were made elsewhere and come as files."""
