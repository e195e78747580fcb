// The calculator.
