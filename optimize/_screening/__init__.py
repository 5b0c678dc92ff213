"""Screening many factors, and selecting the best of several systems."""
