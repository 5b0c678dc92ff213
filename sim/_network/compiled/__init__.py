"""The event loop and its tables. Only `tables` can be imported without loading numba.

numba renews its cache only when the file of the called function changes. After editing a module that `kernel`
imports, touch `kernel.py` too.
"""
