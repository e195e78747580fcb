"""Predictions together with their checks. This part needs both the recursions and the detectors."""
