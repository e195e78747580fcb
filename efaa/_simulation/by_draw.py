"""Which matrices of a stack make the errors. The report on a user's channel shows this."""

import numpy as np

from efaa._base.checks import Floats
from efaa._detectors.interface import Received
from efaa._link.channels import generator
from efaa._simulation.experiment import add_signal
from efaa._simulation.plan import Plan


def ber_by_draw(plan: Plan, draws: range, vectors: int) -> Floats:
    """Send as many ``vectors`` through each of some matrices, at the plan's first SNR.

    Returns the share of wrong bits at the last iteration, shaped (draw, vector, stream).
    """
    experiment, noise_variance = plan.experiment, plan.noise_variances[0]
    ensemble, symbols, rng = experiment.ensemble, experiment.detector.symbols, generator(experiment.seed)
    stack, order = ensemble.average_over(draws=None, seed=0), np.repeat(draws, vectors)
    shares = []
    for first in range(0, len(order), experiment.piece_size):
        h = stack[order[first : first + experiment.piece_size]]
        sent = rng.integers(len(symbols.levels), size=(len(h), symbols.dimensions * ensemble.n_tx))
        y = rng.normal(0, np.sqrt(noise_variance / 2), (len(h), 2 * ensemble.n_rx))
        add_signal(h, symbols.amplitude * symbols.levels[sent], y)
        llr = experiment.detector.llr(Received(h, y, noise_variance, ensemble.peak_row_power))[-1].T
        wrong = (llr > 0) != symbols.labels[sent].reshape(llr.shape)
        shares.append(wrong.reshape(len(h), symbols.dimensions, -1, symbols.depth).mean(axis=(1, 3)))
    return np.concatenate(shares).reshape(len(draws), vectors, -1)
