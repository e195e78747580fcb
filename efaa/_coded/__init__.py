"""Links with an error-correcting code: EXIT curves, block error rates, and the SNR that a code needs."""
