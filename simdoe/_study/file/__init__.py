"""Reading a study file into factors, goals and a model."""
