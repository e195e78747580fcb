"""The detectors, one to a file, behind the interface in ``interface.py``."""
