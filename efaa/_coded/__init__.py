"""Links with an error-correcting code: the EXIT curves of detector and decoder, and the SNR at which they meet."""
