"""The link: constellations, channels, the SNR, and one symbol in Gaussian noise."""
