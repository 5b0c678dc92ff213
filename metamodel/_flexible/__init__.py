"""Splines, radial basis functions, kriging and foreign regressors."""
