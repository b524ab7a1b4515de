"""stable-baselines3 draws from the global generators. Each agent has its own states of them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch


def states() -> tuple[Any, ...]:
    cuda = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
    tensors = [state.numpy() for state in (torch.get_rng_state(), *cuda)]
    return random.getstate(), np.random.get_state(), *tensors  # noqa: NPY002


def restore(saved: tuple[Any, ...]) -> None:
    python, numpy, cpu, *cuda = saved
    random.setstate(python)
    np.random.set_state(numpy)  # noqa: NPY002
    torch.set_rng_state(torch.tensor(cpu))
    if torch.cuda.is_initialized():
        for device, state in enumerate(cuda[: torch.cuda.device_count()]):
            torch.cuda.set_rng_state(torch.tensor(state), device)


@contextmanager
def borrowed() -> Iterator[None]:
    """Afterwards the caller's generators are as they were."""
    saved = states()
    try:
        yield
    finally:
        restore(saved)
