"""Finding and confirming the best setting."""
