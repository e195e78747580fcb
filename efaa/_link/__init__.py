"""The link and its parts: channels, constellations, and one symbol in Gaussian noise."""
