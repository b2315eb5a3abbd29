"""What the networks make of a day's mains."""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.evidence.inputs import encoded, features, stride_of
from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.support.arrays import Array

# A network's answer depends a little on where its halvings fall, so the day is read at each of these
# delays. Where there are more networks than delays, they take them in turn, which is cheaper and as good.
DELAYS = (0, 5)


def read_days(networks: Sequence[Network], period: int, mains: Array) -> tuple[Array, Array]:
    """The log odds that each appliance is on, and its watts above standby if so: both (days, T, pairs).

    `mains` is (days, T), in watts; each day needs a reading. Fine readings are read as interleaved series.
    """
    (days, steps), stride = mains.shape, stride_of(period)
    inputs = encoded(np.stack([features(day, period) for day in mains]))
    padded = np.pad(inputs, [(0, 0), (0, -steps % stride), (0, 0)])
    series = np.concatenate([padded[:, first::stride] for first in range(stride)])
    passes = zip(networks, cycle(DELAYS)) if len(networks) > len(DELAYS) else product(networks, DELAYS)
    answers = [network(series, delay) for network, delay in passes]
    mean = np.nan_to_num(sum(answers) / len(answers)).astype(float)
    answer = np.stack(np.split(mean, stride), axis=2).reshape(days, -1, mean.shape[-1])[:, :steps]
    return answer[..., 0::2], np.clip(1000 * answer[..., 1::2], 0, limits.MAX_WATTS)
