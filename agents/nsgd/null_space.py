"""NSGD's queue of losing directions, and sampling from the null space of the worst of them."""

import math

import numpy as np

from ol2r_env.toolkit.jit import Array, kernel, simd_kernel
from ol2r_env.toolkit.streams import permutation, uniform, unit_vectors

from ..common.history import lowest


class NullSpace:
    """The space orthogonal to the `avoid` worst of the last `size` losing directions.

    Fewer are avoided if the space would otherwise have under `keep` dimensions. Its orthonormal
    basis is the one that LAPACK's Householder QR gives.
    """

    def __init__(self, n_features: int, size: int, avoid: int, keep: int) -> None:
        self._directions = np.zeros((size, n_features))
        self._qualities = np.zeros(size)
        self._added = 0
        self._avoid = min(avoid, n_features - keep)
        self._reflectors: Array = np.zeros((0, n_features))

    @property
    def avoided(self) -> Array:
        """The matrix G, one direction in each row."""
        return self._directions.take(lowest(self._qualities, self._added, self._avoid), axis=0)

    def add_losers(self, directions: Array, credits: Array) -> None:
        """Queue each candidate with less credit than the current ranker, whose credit is first."""
        added = _enqueue(self._directions, self._qualities, self._added, directions, credits)
        if added > self._added:
            self._added = added
            self._reflectors = _reflectors_of(self._directions, self._qualities, added, self._avoid)

    def unit_vectors(self, stream: Array, count: int) -> Array:
        """Draw `count` directions uniformly from the space's unit sphere."""
        return self._sample(stream, 0, count, False)

    def basis_vectors(self, stream: Array, count: int, at_least: int, random_signs: bool) -> Array:
        """Draw up to `count` distinct basis vectors, and add uniform ones to reach `at_least`."""
        rank, d = self._reflectors.shape
        count = min(count, d - rank)
        return self._sample(stream, count, max(0, at_least - count), random_signs)

    def _sample(self, stream: Array, n_basis: int, n_uniform: int, signs: bool) -> Array:
        vectors = np.zeros((n_basis + n_uniform, self._directions.shape[1]))
        _sample(self._reflectors, stream, n_basis, signs, vectors)
        return vectors


@kernel
def _enqueue(queue: Array, qualities: Array, added: int, directions: Array, credits: Array) -> int:
    """Write the losers into the ring `queue`, and return the new number of all ever added."""
    for i in range(len(directions)):
        quality, slot = credits[i + 1] - credits[0], added % len(queue)
        if quality < 0:
            qualities[slot] = quality
            for j in range(queue.shape[1]):
                queue[slot, j] = directions[i, j]
            added += 1
    return added


@kernel
def _reflectors_of(queue: Array, qualities: Array, added: int, avoid: int) -> Array:
    """Return the Householder reflections of the `avoid` worst directions in the queue."""
    slots = lowest(qualities, added, avoid)
    rows = np.empty((len(slots), queue.shape[1]))
    for i, slot in enumerate(slots):
        for j in range(queue.shape[1]):
            rows[i, j] = queue[slot, j]
    return householder(rows)


@simd_kernel
def _reflect(vectors: Array, reflector: Array) -> None:
    """Apply `I - outer(reflector, reflector)` to each row of `vectors`, in place."""
    for i in range(len(vectors)):
        overlap = 0.0
        for j in range(len(reflector)):
            overlap += vectors[i, j] * reflector[j]
        for j in range(len(reflector)):
            vectors[i, j] -= overlap * reflector[j]


@kernel
def householder(rows: Array) -> Array:
    """Return the vectors v whose reflections `I - outer(v, v)` turn `rows` into the first axes.

    There is one for each independent row. `rows` must be unit vectors, and is overwritten.
    """
    count, d = rows.shape
    reflectors, rank = np.zeros((count, d)), 0
    for i in range(count):
        squares = 0.0
        for j in range(rank, d):
            squares += rows[i, j] ** 2
        if squares > 1e-20:
            head, length = rows[i, rank], math.sqrt(squares)
            scale = 1 / math.sqrt(length * (length + abs(head)))
            for j in range(rank, d):
                reflectors[rank, j] = rows[i, j] * scale
            reflectors[rank, rank] += (length if head >= 0 else -length) * scale
            _reflect(rows[i + 1 :], reflectors[rank])
            rank += 1
    return reflectors[:rank]


@kernel
def _sample(reflectors: Array, stream: Array, n_basis: int, signs: bool, vectors: Array) -> None:
    """Fill the zeroed `vectors` with `n_basis` basis vectors and then uniform unit vectors.

    They are drawn in the coordinates of the last axes, which the reflections carry into the null
    space. With `signs`, each basis vector is flipped with probability 1/2.
    """
    rank, d = reflectors.shape
    n_uniform = len(vectors) - n_basis
    if n_basis:
        axes = permutation(stream, d - rank)
        for i in range(n_basis):
            flipped = signs and uniform(stream) < 0.5
            vectors[i, rank + axes[i]] = -1.0 if flipped else 1.0
    spherical = unit_vectors(stream, n_uniform, d - rank)
    for i in range(n_uniform):
        for j in range(d - rank):
            vectors[n_basis + i, rank + j] = spherical[i, j]
    for k in range(rank - 1, -1, -1):
        _reflect(vectors, reflectors[k])
