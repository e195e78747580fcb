"""Belief propagation with scaled hard decisions: the detector that the paper's Theorems 3 and 4 describe."""

from efaa._detectors.bp import BeliefPropagation


class HardBeliefPropagation(BeliefPropagation):
    """A symbol sends erf √(var_ψ/8) times the sign of ψ, in place of tanh(ψ/2)."""

    name = "bp-hard"
    hard = True
    takes_prior = False

    def check(self, n_rx: int, n_tx: int) -> None:
        if self.symbols.depth > 1:
            raise ValueError(f"detector 'bp-hard' is for BPSK and QPSK; use 'bp' for {self.symbols.name!r}")
