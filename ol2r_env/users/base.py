"""What the environment asks of a user."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ol2r_env.toolkit.jit import Array


class ClickModel(Protocol):
    """What the environment asks of a user."""

    def clicks(self, labels: Array, rng: np.random.Generator) -> ArrayLike:
        """One flag for each relevance label of the list shown, top first. Draw only from `rng`."""
