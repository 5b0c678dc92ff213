"""Study files, and running the study that one describes."""
