"""Effects and analysis of variance."""
