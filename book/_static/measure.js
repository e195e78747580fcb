// Measuring the detector in the background.
