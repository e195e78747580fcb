"""Measuring a detector: batches, tallies and checkpoints."""
