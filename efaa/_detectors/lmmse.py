"""The unbiased linear minimum mean squared error detector."""

from efaa._detectors.ep import ExpectationPropagation


class LinearMMSE(ExpectationPropagation):
    """The first iteration of expectation propagation, which takes the symbols to be Gaussian."""

    name = "lmmse"
    iterative = False
    linear = True
