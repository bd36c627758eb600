"""Inference on known groups: PEB, model comparison and prediction."""
