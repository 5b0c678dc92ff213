"""The steps of the response-surface method."""
