"""The event loop and its tables. Only `tables` can be imported without loading numba."""
