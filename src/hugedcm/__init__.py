"""Find subgroups of people by their effective brain connectivity."""
