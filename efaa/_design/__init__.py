"""A designer's questions: the answers that are predicted, and confirming them by measurement."""
