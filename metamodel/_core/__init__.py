"""What every metamodel shares."""
