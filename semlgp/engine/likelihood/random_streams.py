"""Random streams. Each use of the seed has its own, so that none disturbs another."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    STEM = 1
    IMPORTANCE = 2
    BOOTSTRAP = 3
    CURVES = 4
    RESIDUALS = 5
    PROCESSES = 6
    NOISE = 7
    DESIGN = 8
    FOLDS = 9
    NODES = 10
    PERSONS = 11
    STABILITY = 12


def bit_generator(seed: int, purpose: Purpose, key: int = 0) -> np.random.SFC64:
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(int(purpose), key)))


def generator(seed: int, purpose: Purpose, key: int = 0) -> np.random.Generator:
    return np.random.Generator(bit_generator(seed, purpose, key))
