"""Stacks of matrices with the structure of measured channels, which the paper's model lacks."""

import numpy as np

import efaa


class Families:
    """Random stacks of one size. Each method that takes no argument is a family."""

    def __init__(self, n_rx: int, n_tx: int, rng: np.random.Generator) -> None:
        self.n_rx, self.n_tx, self.rng = n_rx, n_tx, rng
        self.draws = min(2**17 // (n_rx * n_tx), int(rng.choice([30, 300, 2000])))

    def line_of_sight(self) -> np.ndarray:
        return self._wave(self._uniform(-1, 1))

    def rician(self) -> np.ndarray:
        return self._scattered() + 10 ** self.rng.uniform(-0.3, 0.5) * self.line_of_sight()

    def unequal_powers(self) -> np.ndarray:
        return self._scattered() * self._shadowing(self.rng.uniform(2, 10))

    def similar_columns(self) -> np.ndarray:
        h, apart = self._scattered(), self.rng.uniform(0.02, 0.6)
        few = max(round(self.draws * 10 ** self.rng.uniform(-2.5, -1)), 1)
        phases = np.exp(2j * np.pi * self.rng.random((few, 1)))
        h[:few, :, 1] = np.sqrt(1 - apart**2) * phases * h[:few, :, 0] + apart * h[:few, :, 1]
        return h

    def clusters_of_paths(self) -> np.ndarray:
        centre, spread = self._uniform(-1, 1), self.rng.uniform(0.02, 0.3)
        paths = [0.6**k * self._wave(centre + self._uniform(-spread, spread)) for k in range(6)]
        return np.sum(paths, axis=0) * self._shadowing(4)

    def planar_array_with_ground_reflection(self) -> np.ndarray:
        """Two rows of antennas, which see each user directly and mirrored in the ground."""
        row = self._wave(self._uniform(-1, 1))[:, : self.n_rx // 2]
        tilt = np.exp(1j * np.pi * self._uniform(0.05, 0.4))
        echo = 0.7 * np.exp(2j * np.pi * self._uniform(0, 1))
        return np.concatenate([row * (1 + echo), row * (tilt + echo / tilt)], axis=1)

    def users_heard_by_part_of_the_array(self) -> np.ndarray:
        distance = np.linspace(0, 1, self.n_rx)[:, None] - self._uniform(0, 1)
        return self._scattered() / (1 + (distance / self.rng.uniform(0.05, 0.4)) ** 2)

    def one_moving_scene(self) -> np.ndarray:
        """All draws are nearly the same matrix."""
        return self.rician()[:1] + self.rng.uniform(0.05, 0.5) * self._scattered()

    def _scattered(self) -> np.ndarray:
        return efaa.Rayleigh(self.n_rx, self.n_tx).draw(self.draws, self.rng)

    def _uniform(self, low: float, high: float) -> np.ndarray:
        return self.rng.uniform(low, high, (self.draws, 1, self.n_tx))

    def _shadowing(self, deviation_db: float) -> np.ndarray:
        return 10 ** (self.rng.normal(0, deviation_db, (self.draws, 1, self.n_tx)) / 20)

    def _wave(self, angle: np.ndarray) -> np.ndarray:
        """A plane wave from each user, on a line of antennas half a wavelength apart."""
        return np.exp(1j * np.pi * (np.arange(self.n_rx)[:, None] * np.sin(angle) + self._uniform(0, 2)))
