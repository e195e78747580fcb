"""The unbiased linear minimum mean squared error detector."""

from efaa._detectors.ep import ExpectationPropagation


class LinearMMSE(ExpectationPropagation):
    """The first iteration of expectation propagation, which takes the symbols to be Gaussian.

    With a prior, it is soft interference cancellation followed by a linear MMSE filter.
    """

    name = "lmmse"
    iterative = False
    linear = True
