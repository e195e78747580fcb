"""Predicting a detector without running it: tuned recursions, the large-system limit and validity."""
