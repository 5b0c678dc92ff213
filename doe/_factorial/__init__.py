"""Full factorials and regular fractions.

Here a column of a two-level design is a bit mask: bit i is set if base factor i is in its product.
"""
