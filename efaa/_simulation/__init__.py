"""``simulate``: batches of vectors, their tallies, the workers that run them, and checkpoints."""
