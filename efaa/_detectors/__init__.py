"""The detectors, one family to a file, behind the interface in ``interface.py``."""
