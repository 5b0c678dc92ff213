"""Where runs are made: here, in worker processes or on an executor."""
