"""The arrays that a likelihood is computed from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.panel import offsets_of, rows_of


@dataclass(frozen=True)
class Sample:
    offsets: np.ndarray
    group: np.ndarray
    kernel_covariates: np.ndarray  # persons x links
    time: np.ndarray
    values: np.ndarray  # rows x items; an ordinal item holds its category's place
    basis: np.ndarray  # rows x the layout's columns

    @property
    def persons(self) -> int:
        return len(self.group)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def row_group(self) -> np.ndarray:
        return np.repeat(self.group, self.counts)

    @cached_property
    def pattern(self) -> np.ndarray:
        """Rows with the same group and missing cells share a number; the commonest have the lowest."""
        missing, codes = np.isnan(self.values), self.row_group
        if not missing.any():
            return codes
        for start in range(0, missing.shape[1], 30):
            bits = missing[:, start : start + 30]
            _, codes = np.unique((codes << 30) + bits @ (1 << np.arange(bits.shape[1])), return_inverse=True)
        return np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]

    def rows_of(self, persons: np.ndarray) -> np.ndarray:
        return rows_of(self.offsets, persons)

    def take(self, persons: np.ndarray, rows: list[np.ndarray]) -> Sample:
        """These persons, who may repeat, each with some of their rows."""
        offsets, flat = offsets_of(np.array([len(own) for own in rows])), np.concatenate(rows)
        return Sample(
            offsets,
            self.group[persons],
            self.kernel_covariates[persons],
            self.time[flat],
            self.values[flat],
            self.basis[flat],
        )
