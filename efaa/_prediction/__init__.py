"""``predict``, the checks on what it says, and the SNR and the iterations that a target BER needs."""
