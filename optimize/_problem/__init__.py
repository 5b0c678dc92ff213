"""What an optimiser is asked: the settings it may try, the goals, and the runs that it has made."""
