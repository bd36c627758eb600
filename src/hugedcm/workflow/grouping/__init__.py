"""The jobs of inference on known groups."""
