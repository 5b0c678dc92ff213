"""Results as a page, as text for the terminal, and as JSON."""
