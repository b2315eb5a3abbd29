"""What training minimises."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nilmtk_lbm.support.arrays import Float32

RARITY = 0.55  # an appliance's loss is divided by this power of the share of the time that it is on


@dataclass(frozen=True, eq=False)
class Loss:
    """For each appliance and step: cross-entropy of being on, a Huber loss on its power if it is on, and
    the squared error of its expected power. Powers are in units of the appliance's own.
    """

    share: Float32  # (I,) of the time that it is on
    unit: Float32  # (I,) its root mean square kilowatts when on

    @classmethod
    def of(cls, kilowatts: np.ndarray) -> "Loss":
        share, unit = np.empty((2, kilowatts.shape[2]), np.float32)
        for i in range(len(share)):
            column = kilowatts[..., i].astype(np.float32)
            running = column[column > 0]
            share[i] = (len(running) + 1) / (np.isfinite(column).sum() + 2)
            unit[i] = np.sqrt(np.mean(running**2)) if len(running) else 1
        return cls(share, unit)

    def gradient(self, answer: Float32, kilowatts: Float32) -> Float32:
        """Of the mean loss, in the network's answer (N, T, 2 I), which holds log odds and power by turns."""
        known = np.isfinite(kilowatts)
        weight = known * (self.share**-RARITY / kilowatts.size)
        truth = np.where(known, kilowatts / self.unit, 0)
        on, chance, power = truth > 0, expit(answer[..., 0::2]), answer[..., 1::2]
        miss = 2 * (chance * power - truth) * chance
        gradient = np.zeros_like(answer)
        gradient[..., 0::2] = weight * (chance - on + miss * power * (1 - chance))
        gradient[..., 1::2] = weight * (on * np.clip(2 * (power - truth), -1, 1) + miss)
        return gradient
