"""From a file's bytes to cells, numbers and levels."""
