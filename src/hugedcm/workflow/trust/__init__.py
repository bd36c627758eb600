"""The jobs that test how far clusters can be trusted."""
