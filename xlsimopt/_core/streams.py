"""Random numbers as a pure function of seed, stream, replication and call site.

The generator is SplitMix64 (Steele, Lea and Flood 2014) used in counter mode. Nothing has state,
so neither the batch size nor the order of the work can change a draw.
"""

import secrets
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from xlsimopt._core.errors import XlsimoptError

Keys = NDArray[np.uint64]

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_EXPONENT_OF_ONE = np.uint64(0x3FF0000000000000)


def choose_seed(seed: int | None) -> int:
    """The user's seed, checked, or a new one that is short enough to type back in."""
    if seed is None:
        return secrets.randbelow(1_000_000_000)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise XlsimoptError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    return int(seed)


def key_of(*parts: str | int) -> int:
    """A 64-bit key for a named thing, such as a call site, the same on every machine."""
    text = "\x1f".join(str(part) for part in parts)
    digest = blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def mix(state: Keys) -> Keys:
    """SplitMix64's output function, in place."""
    shifted = state >> np.uint64(30)
    state ^= shifted
    state *= _MULTIPLIERS[0]
    state ^= np.right_shift(state, np.uint64(27), out=shifted)
    state *= _MULTIPLIERS[1]
    state ^= np.right_shift(state, np.uint64(31), out=shifted)
    return state


@dataclass(frozen=True)
class Draws:
    """The randomness of a batch: for each row, a stream and a replication index in it."""

    streams: Keys
    indices: NDArray[np.int64]

    @classmethod
    def run(cls, seed: int, start: int, stop: int) -> "Draws":
        """Replications `start` to `stop` of the seed's plain stream."""
        stream = np.uint64(key_of("simulate", seed))
        return cls(np.full(stop - start, stream), np.arange(start, stop))

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Draws":
        return Draws(self.streams[rows], self.indices[rows])

    @cached_property
    def keys(self) -> Keys:
        """One key a row, from which all of that replication's draws follow."""
        return mix(self.streams + (self.indices.astype(np.uint64) + np.uint64(1)) * _GAMMA)

    def uniforms(self, sites: Keys) -> NDArray[np.float64]:
        """Uniforms strictly between 0 and 1, of shape `(*sites.shape, rows)`."""
        bits = mix(sites[..., None] + self.keys)
        bits >>= np.uint64(12)
        bits |= _EXPONENT_OF_ONE
        uniforms = bits.view(np.float64)
        uniforms -= 1 - 2.0**-53
        return uniforms
