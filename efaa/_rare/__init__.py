"""``simulate_rare``: multilevel splitting, for a BER that is too low to count."""
