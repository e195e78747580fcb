"""What can be said of a detector without running it: the recursions, the large-system limit, and bounds."""
