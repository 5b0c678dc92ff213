"""Designs that spread runs over the whole region."""
