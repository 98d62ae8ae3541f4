"""The Markov chains that draw from the exact posteriors: one for each person, or for each node."""

import numpy as np

from ..core.job import Job, Task

# Draws that a chain throws away when it starts, from the mean of EP's posterior.
WARM_UP = 6


class Chains:
    """Set `draws` and the wishes, and each evaluation of the likelihood then runs them on."""

    def __init__(self, sites_shape: tuple[int, ...], generators: list[np.random.SFC64]) -> None:
        self.draws, self.warm_up = np.ones(len(generators), dtype=np.intc), WARM_UP
        self.wants_scores = self.wants_bridge = False
        # The latest run's two means, whose ratio is that of the exact likelihood to EP's.
        self.bridge = np.zeros((len(generators), 2))
        # What is known of the log of that ratio. It reweighs the nodes.
        self.log_ratios = np.zeros(len(generators))
        self._generators, self._deviation = generators, np.zeros(sites_shape)
        self._tuning = np.zeros((len(generators), 2))

    def lend(self, job: Job) -> int:
        """Make the job ready for one run. Returns its task."""
        job.use_streams(self._generators)
        job.draws, job.warm_up, self.warm_up = self.draws, self.warm_up, 0
        job.wants_scores, job.wants_bridge = self.wants_scores, self.wants_bridge
        job.deviation, job.tuning, job.bridge = self._deviation, self._tuning, self.bridge
        return int(Task.SAMPLE)
