"""The sentences, tables and plots for each kind of result."""
