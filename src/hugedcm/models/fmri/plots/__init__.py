"""Pictures of regions, networks and fitted BOLD."""
