"""Starting values, and the natural size of every parameter, from a description of the sample."""

from collections.abc import Iterator

import numpy as np

from ..errors import DataError, ModelError
from ..model.graph import Parameter, Process, Role, Variable
from ..model.table import Table
from .algebra import null_space, triangle
from .description import Description, Schedule
from .identification import involved
from .layout import Layout
from .sample import Sample


class Start:
    """`free` is the starting point. Row k of `steps` is how one natural step in parameter k moves all of them."""

    def __init__(self, table: Table, layout: Layout, sample: Sample, schedule: Schedule, rate: float) -> None:
        self.table, self.layout, self.sample, self.schedule = table, layout, sample, schedule
        given = np.array([np.nan if (v := _given(row.value, row.start)) is None else v for row in table.rows])
        self._given = given[table.cell_row]
        self.cells, self.sizes = np.zeros(self._given.shape), np.ones(len(layout.place))
        for parameter in table.graph.with_role(Role.RATE):
            self._set(parameter, rate, 1 / schedule.span)
        basis = layout.with_rates(sample.basis, sample.time, self.cells[0])
        self.description = Description(layout, sample, basis, table.group_count)
        self._start_paths()
        for variable in layout.variables:
            self._start_variances(variable)
        self._start_covariances_and_kernels()
        self._allow_for_links()
        self._offsets = self._start_thresholds()
        self.free = self._nearest_free()
        self.steps = np.diag([self.sizes[layout.place[row.parameter]] for row in table.free])
        self.locations = np.vstack([np.empty((0, len(table.free))), *self._location_moves()])
        self._start_means()

    def _set(self, parameter: Parameter, value: float | np.ndarray, size: float = 1.0) -> None:
        place = self.layout.place[parameter]
        self.cells[:, place] = np.where(np.isnan(self._given[:, place]), value, self._given[:, place])
        self.sizes[place] = size

    def _said(self, parameter: Parameter) -> float:
        """The user's or the default value in the first group, or NaN."""
        return float(self._given[0, self.layout.place[parameter]])

    def _start_paths(self) -> None:
        """Work up from the items. Each variable gets an sd, and weights that make a stand-in for it from the items."""
        layout, described = self.layout, self.description
        self.sd: dict[Variable, float] = {}
        self._explained = dict.fromkeys(layout.variables, 0.0)
        self._weights = dict(zip(layout.graph.observed, np.eye(len(layout.observed))))
        for item, variable in enumerate(layout.graph.observed):
            self.sd[variable] = described.sd[item]
        for latent in (variable for variable in reversed(layout.graph.causal_order) if variable.latent):
            indicators = [loading.variable for loading in latent.loadings]
            weights = np.array([self._weights[indicator] for indicator in indicators])
            standardized = _one_factor(weights @ described.correlation @ weights.T)
            standardized /= np.sqrt([len(indicator.parents) for indicator in indicators])
            for indicator, loading in zip(indicators, standardized):
                self._explained[indicator] += loading**2
                if not indicator.kind.has_scale:
                    self.sd[indicator] = self._sd_from_residual(indicator, loading**2 * len(indicator.parents))
            raw = standardized * [self.sd[indicator] for indicator in indicators]
            self.sd[latent], sign = self._latent_sd(latent, raw)
            for loading, value in zip(latent.loadings, sign * raw):
                self._set(loading, value / self.sd[latent], self.sd[loading.variable] / self.sd[latent])
            total = sign * standardized @ weights
            self._weights[latent] = total / np.sqrt(max(total @ described.correlation @ total, 1e-3))
        for variable in layout.graph.observed:
            if not variable.kind.has_scale and not variable.is_indicator:
                self.sd[variable] = self._sd_from_residual(
                    variable, 0.4 if variable.processes or variable.randoms else 0.0
                )
        for edge in layout.graph.with_role(Role.REGRESSION):
            assert edge.source is not None
            size = self.sd[edge.variable] / self.sd[edge.source]
            self._set(edge, self._correlation(edge.variable, edge.source) * size / len(edge.variable.parents), size)

    def _correlation(self, first: Variable, second: Variable) -> float:
        return float(np.clip(self._weights[first] @ self.description.correlation @ self._weights[second], -0.7, 0.7))

    def _sd_from_residual(self, variable: Variable, explained: float) -> float:
        assert variable.white is not None
        return float(np.sqrt(np.nan_to_num(self._said(variable.white), nan=1.0) / (1 - explained)))

    def _latent_sd(self, latent: Variable, raw: np.ndarray) -> tuple[float, float]:
        """Its sd and its direction: from a fixed loading if there is one, or else from a fixed variance."""
        for loading, value in zip(latent.loadings, raw):
            if np.nan_to_num(self._said(loading)):
                return abs(value / self._said(loading)), np.sign(value * self._said(loading))
        variances = self._variances(latent)
        fixed = [self._said(variance) * unit for variance, unit in variances.items() if self._said(variance) > 0]
        return np.sqrt(np.mean(fixed) * len(variances)) if fixed else 1.0, np.sign(raw[0])

    def _variances(self, variable: Variable) -> dict[Parameter, float]:
        """Each variance parameter, and the variance that one unit of it gives the variable."""
        units = {variable.white: 1.0} if variable.white else {}
        for process in variable.processes:
            units[process.variance] = 1.0 if process.stationary else float(self.sample.time.mean()) or 1.0
        for variance in variable.random_variances:
            units[variance] = (
                float((self.description.pooled_root[:, self.layout.column_of[variance]] ** 2).sum()) or 1.0
            )
        return units

    def _start_variances(self, variable: Variable) -> None:
        """What its parents leave unexplained is split evenly between a variable's own terms."""
        units = self._variances(variable)
        count = (variable.white is not None and self._said(variable.white) != 0) + len(variable.processes)
        share = self.sd[variable] ** 2 * max(1 - self._explained[variable], 0.1) / max(count + len(variable.randoms), 1)
        for variance, unit in units.items():
            self._set(variance, share / unit, share / unit)
        for term in variable.randoms:
            variances = list(term.variances.values())
            covariances = [p for p in self.layout.place if p.between and set(p.between) <= set(variances)]
            places = self.layout.places(variances + covariances)
            root = self.description.pooled_root[:, [self.layout.column_of[variance] for variance in variances]]
            if covariances and np.isnan(self._given[:, places]).all() and not null_space(root, 1e-7).size:
                # Coefficients that are uncorrelated on orthogonal columns, wherever time starts.
                inverse = np.linalg.inv(triangle(root))
                matrix = inverse @ inverse.T * share / len(variances)
                for parameter in variances + covariances:
                    first, second = map(variances.index, parameter.between or (parameter, parameter))
                    self._set(parameter, matrix[first, second], matrix[first, first])

    def _start_covariances_and_kernels(self) -> None:
        place, schedule = self.layout.place, self.schedule
        for parameter in place:
            if parameter.between:
                first, second = (end.variable for end in parameter.between)
                size = float(np.sqrt(np.prod([self.sizes[place[end]] for end in parameter.between])))
                is_structural = (
                    first is not second and first.latent and second.latent and parameter.role is not Role.RANDOM
                )
                value = (
                    0.7 * self._correlation(first, second) * size if is_structural else self.cells[0, place[parameter]]
                )
                self._set(parameter, value, size)
        for variable in self.layout.variables:
            processes = sorted(variable.processes, key=canonical_place)
            kernel = [parameter for process in processes for parameter in process.parameters]
            timed = [parameter for parameter in kernel if parameter.about and parameter.about.role == "lengthscale"]
            spread = np.geomspace(2 * schedule.gap, max(schedule.span / 3, 4 * schedule.gap), len(timed))
            for parameter in kernel:
                assert parameter.about is not None
                plain = schedule.span / 3 if parameter.about.role == "period" else parameter.about.start
                self._set(parameter, spread[timed.index(parameter)] if parameter in timed else plain)
        parameters = list(place)
        for link, column in zip(self.layout.links, self.sample.kernel_covariates.T):
            self._set(parameters[link], 0.0, 1 / (column.std() or 1.0))

    def _mean_effects(self, cells: np.ndarray) -> np.ndarray:
        """What the mean covariates add to the log of each cell."""
        layout, effects = self.layout, np.zeros(cells.shape)
        means = dict(zip(layout.links, self.sample.kernel_covariates.mean(axis=0)))
        for parameter, place in layout.place.items():
            for link in parameter.links:
                effects[:, place] += cells[:, layout.place[link]] * means[layout.place[link]]
        return effects

    def link_shifts(self, cells: np.ndarray) -> np.ndarray:
        """The same for each free parameter."""
        effects = self._mean_effects(cells)
        return np.array([effects[row.group or 0, self.layout.place[row.parameter]] for row in self.table.free])

    def _allow_for_links(self) -> None:
        """The values so far suit a typical person, whose covariates may have effects that the user gave."""
        self.cells *= np.where(np.isnan(self._given), np.exp(-self._mean_effects(self.cells)), 1.0)

    def _start_thresholds(self) -> np.ndarray:
        """Thresholds from the category shares, bent through any that are given. Returns each item's implied mean."""
        offsets = np.zeros((self.table.group_count, len(self.layout.observed)))
        for item, cuts in self.description.cuts.items():
            variable = self.layout.graph.observed[item]
            places = self.layout.places(list(variable.thresholds.values()))
            plain = cuts * self.sd[variable]
            for group, given in enumerate(self._given[:, places]):
                known = ~np.isnan(given)
                if np.any(np.diff(given[known]) <= 0):
                    raise ModelError(
                        f"The thresholds of {variable.text} must rise from t1 upwards. Correct their values."
                    )
                moved = np.interp(plain, plain[known], (given - plain)[known]) if known.any() else 0 * plain
                self.cells[group, places], offsets[group, item] = plain + moved, moved.mean()
        return offsets

    def _nearest_free(self) -> np.ndarray:
        table = self.table
        wanted = np.zeros(len(table.rows))
        wanted[table.cell_row[::-1]] = self.cells[::-1]
        if table.in_constraint.any():
            return np.linalg.lstsq(table.matrix, wanted - table.offset)[0]
        return wanted @ table.matrix / table.matrix.sum(axis=0)

    def _location_moves(self) -> Iterator[np.ndarray]:
        """Each free intercept, and each set of an item's thresholds that can only shift together."""
        table = self.table
        unit = np.eye(len(table.free))
        yield from (unit[k] for k, row in enumerate(table.free) if row.parameter.role is Role.INTERCEPT)
        sets: list[set[int]] = []
        for variable in self.layout.graph.observed:
            for rows in table.cell_row[:, self.layout.places(list(variable.thresholds.values()))]:
                own = set(table.free_of_row[rows].tolist())
                sets = [other for other in sets if not other & own] + [own.union(*(s for s in sets if s & own))]
        for members in sets:
            if members and -1 not in members and all(table.free[k].parameter.role is Role.THRESHOLD for k in members):
                yield unit[sorted(members)].sum(axis=0)

    def _start_means(self) -> None:
        """Least squares for the linear mean, whose triangular factor also makes its steps orthogonal."""
        table, layout, described = self.table, self.layout, self.description
        slopes = [k for k, row in enumerate(table.free) if row.parameter.role is Role.COEFFICIENT]
        moves = np.vstack([self.locations, np.eye(len(table.free))[slopes]])
        if not len(moves):
            return
        cells = table.cells(self.free)
        total = layout.total_effects(cells)[:, layout.observed]
        sd = np.array([self.sd[variable] for variable in layout.graph.observed])
        weights = (np.sqrt(described.share) / sd)[:, :, None]

        def fitted(moved: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            coefficients = total @ layout.gather(moved, layout.coefficients)
            coefficients[..., 0] -= thresholds
            return weights * (coefficients @ described.root.swapaxes(1, 2))

        cell_moves = np.tensordot(moves, table.directions, 1)
        design = fitted(cell_moves, first_thresholds(layout, cell_moves)).reshape(len(moves), -1).T
        found = null_space(design, 1e-10)
        if found.size:
            raise DataError(
                f"The model is not identified on this data: the columns of {involved(table, found @ moves)} are "
                "collinear or constant. Remove a term that repeats the others. If time or a covariate is huge beside "
                "its range (Unix seconds, calendar years), its powers are collinear to rounding: subtract its start."
            )
        target = weights * described.fitted.swapaxes(1, 2) * np.where(layout.has_scale, 1.0, sd)[:, None]
        gap = (target - fitted(cells, self._offsets)).ravel()
        leads = moves.argmax(axis=1)
        unsaid = np.array([table.free[k].start is None for k in leads])
        if unsaid.any():
            orthogonal, upper = np.linalg.qr(design[:, unsaid])
            self.free = self.free + np.linalg.solve(upper, gap @ orthogonal) @ moves[unsaid]
        upper = triangle(design)
        self.steps[leads] = np.linalg.inv(upper * np.sign(upper.diagonal())[:, None]).T @ moves


def canonical_place(process: Process) -> tuple[str, list[int], list[int]]:
    """A key to sort terms by, so that the starts and the search do not depend on the order they are written in."""
    links = [-len(parameter.links) for parameter in (process.variance, *process.parameters)]
    return process.variance.variable.name, [kernel.shape for kernel in process.kernels], links


def first_thresholds(layout: Layout, cells: np.ndarray) -> np.ndarray:
    """For each item; 0 for a continuous one."""
    return layout.gather(
        cells,
        np.append(layout.thresholds, -1)[np.where(np.diff(layout.first_threshold), layout.first_threshold[:-1], -1)],
    )


def _given(value: float | None, start: float | None) -> float | None:
    return start if value is None else value


def _one_factor(correlation: np.ndarray) -> np.ndarray:
    """Standardized loadings from a few rounds of principal axes, kept away from 0 and 1."""
    if len(correlation) == 1:
        return np.array([0.8])
    reduced = correlation.copy()
    np.fill_diagonal(reduced, np.abs(correlation - np.diag(correlation.diagonal())).max(axis=0))
    for _ in range(4):
        values, vectors = np.linalg.eigh(reduced)
        loadings = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
        np.fill_diagonal(reduced, np.minimum(loadings**2, 0.9))
    loadings *= np.copysign(1.0, loadings[0])
    return np.copysign(np.clip(np.abs(loadings), 0.2, 0.92), loadings)
