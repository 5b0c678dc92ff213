"""What a set of runs can and cannot tell, computed from the runs alone."""
