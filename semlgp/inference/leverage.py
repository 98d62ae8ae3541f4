"""Whether enough persons stand behind a sandwich or a bootstrap. Both see only the spread between persons."""

from collections.abc import Iterator

import numpy as np

from ..data.panel import Panel
from ..engine.sample import Sample
from ..errors import DataError, counted, listing
from ..model.graph import Parameter, Role
from ..model.table import Table
from .fitted import Fitted

_FEW_PERSONS = 20


def check_group_sizes(panel: Panel, se: str) -> list[str]:
    fewest = np.bincount(panel.group).min()
    if fewest < 2:
        raise DataError(
            f'se="{se}" rests on differences between persons, so it needs several in each group. Use se="standard".'
        )
    if fewest >= _FEW_PERSONS:
        return []
    return [f'se="{se}" rests on only {fewest} persons in a group, so the standard errors are likely to be too small.']


def check_coefficients(fitted: Fitted, sample: Sample) -> list[str]:
    """A category that one person has is fitted exactly, so its coefficient would seem to have almost no error."""
    enough = min(fitted.facts.persons.min(), _FEW_PERSONS) / 2
    thin = {name: round(count) for name, count in effective_persons(fitted, sample) if count < enough}
    if not thin:
        return []
    names = listing(f"{name} ({counted(thin[name], 'person')})" for name in sorted(thin, key=thin.__getitem__))
    return [
        f'se="{fitted.results.se}" rests in effect on few persons for {names}, so these standard errors may be far '
        'too small. Merge rare categories and look for extreme covariates, or use se="standard".'
    ]


def effective_persons(fitted: Fitted, sample: Sample) -> Iterator[tuple[str, float]]:
    """For each coefficient of a mean or of a kernel's covariate, how many persons carry it."""
    table, layout = fitted.model.table, fitted.model.layout
    basis, persons = layout.basis_of(sample, fitted.cells), np.arange(sample.persons)
    person, row_group = np.repeat(persons, sample.counts), sample.row_group
    for variable in layout.variables:
        if slopes := [p for p in variable.coefficients.values() if p.role is Role.COEFFICIENT]:
            columns = basis[:, [0, *(layout.column_of[slope] for slope in slopes)]]
            yield from _in_regression(table, variable.intercept, slopes, columns, person, row_group)
    covariates = dict(zip(layout.links, sample.kernel_covariates.T))
    for parameter in table.graph.parameters:
        if parameter.links:
            own = [covariates[place] for place in layout.places(parameter.links)]
            columns = np.column_stack([np.ones(sample.persons), *own])
            yield from _in_regression(table, parameter, parameter.links, columns, persons, sample.group)


def _in_regression(
    table: Table, base: Parameter, slopes: list[Parameter], columns: np.ndarray, person: np.ndarray, group: np.ndarray
) -> Iterator[tuple[str, float]]:
    """Kish's effective number, from each person's share of the variance of a least-squares coefficient."""
    # A fixed base stays in: the items' own intercepts then do its work.
    cells = [
        (position, row)
        for position, parameter in enumerate([base, *slopes])
        for row in table.rows_of[parameter]
        if row.value is None or parameter is base
    ]
    unknown = {key: index for index, key in enumerate(dict.fromkeys(row.label or row for _, row in cells))}
    incidence = np.zeros((table.group_count, columns.shape[1], len(unknown)))
    for position, row in cells:
        incidence[slice(None) if row.group is None else row.group, position, unknown[row.label or row]] = 1.0
    factors = [np.linalg.qr(columns[group == level]) for level in range(table.group_count)]
    design = np.vstack([upper @ own for (_, upper), own in zip(factors, incidence)])
    inverse = np.linalg.pinv(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300))
    parts = np.split(inverse.T, np.cumsum([len(upper) for _, upper in factors[:-1]], dtype=int))
    shares = np.zeros((person.max() + 1, len(unknown)))
    for level, ((orthogonal, _), part) in enumerate(zip(factors, parts)):
        np.add.at(shares, person[group == level], (orthogonal @ part) ** 2)
    counts = shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    yield from ((row.name, counts[unknown[row.label or row]]) for _, row in cells if row.value is None)
