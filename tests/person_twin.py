"""A plain twin for models with person-level variables: dense matrices, and a Gauss-Hermite grid over the prior."""

from itertools import product

import numpy as np
from scipy.special import logsumexp, ndtr
from scipy.stats import multivariate_normal
from twin import Twin

from semlgp.model.graph import Role


class SeriesTwin(Twin):
    def covariance(self, parameter, first, second, at=None):
        return super().covariance(parameter, first, second, at) if self.value[parameter] else 0 * np.eye(len(self.time))


class PersonTwin:
    """One person. Members are the person-level variables and the random() coefficients."""

    def __init__(self, model, theta, time, covariates, values, points):
        self.model, self.graph, self.time, self.covariates = model, model.graph, time, covariates
        self.value, self.values = dict(zip(self.graph.parameters, theta)), values
        self.members = self.graph.person_variables + [p for p in self.value if p.role is Role.RANDOM and not p.between]
        self.changing = [item for item in self.graph.observed if not item.per_person]
        self.answers = {v: values[0, j] for j, v in enumerate(self.graph.observed) if v.per_person}
        self.answers = {variable: answer for variable, answer in self.answers.items() if not np.isnan(answer)}
        mean, covariance = self.member_moments()
        known = [self.members.index(v) for v in self.answers if v.kind.is_exact]
        seen = np.array([answer for v, answer in self.answers.items() if v.kind.is_exact])
        self.constant = multivariate_normal(mean[known], covariance[np.ix_(known, known)]).logpdf(seen) if known else 0
        gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
        mean, covariance = mean + gain @ (seen - mean[known]), covariance - gain @ covariance[known]
        sampled = [self.members.index(v) for v in self.graph.person_variables if v.is_sampled or v.thresholds]
        gain = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(sampled, sampled)]), covariance[sampled]).T
        self.rest = covariance - gain @ gain.T
        grid, weights = np.polynomial.hermite_e.hermegauss(points)
        self.centres = [mean + gain @ node for node in product(grid, repeat=len(sampled))]
        self.given = [self.series(centre) for centre in self.centres]
        self.logs = np.log([np.prod(own) for own in product(weights / weights.sum(), repeat=len(sampled))])
        self.logs += [found["loglik"] + self.ordinal(centre) for centre, found in zip(self.centres, self.given)]
        self.loglik = self.constant + logsumexp(self.logs)
        self.shares = np.exp(self.logs - logsumexp(self.logs))

    def member_moments(self):
        size, index = len(self.members), self.members.index
        paths, residuals, mean = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
        for parameter, value in self.value.items():
            variable = parameter.variable
            if parameter.role is Role.RANDOM or (variable.per_person and parameter.role is Role.WHITE):
                ends = [
                    end if end.role is Role.RANDOM else end.variable for end in parameter.between or [parameter] * 2
                ]
                is_ordinal = variable.per_person and variable.thresholds
                residuals[index(ends[0]), index(ends[1])] = residuals[index(ends[1]), index(ends[0])] = value * (
                    not is_ordinal
                )
            elif variable.per_person and parameter.source:
                paths[index(variable), index(parameter.source)] = value
            elif variable.per_person and parameter.column:
                mean[index(variable)] += (
                    value * self.model.columns([parameter.column], self.time, self.covariates)[0, 0]
                )
        total = np.linalg.inv(np.eye(size) - paths)
        return total @ mean, total @ residuals @ total.T

    def ordinal(self, centre):
        total = 0.0
        for variable, answer in ((v, int(answer)) for v, answer in self.answers.items() if v.thresholds):
            cuts = np.array([-np.inf, *(self.value[t] for t in variable.thresholds.values()), np.inf])
            below = ndtr((cuts - centre[self.members.index(variable)]) / self.value[variable.white] ** 0.5)
            total += np.log(below[answer + 1] - below[answer] + 1e-300)
        return total

    def own_values(self, centre):
        """Everything person-level is left out, and the sampled deviations are put in."""
        own = dict(self.value)
        for parameter in own:
            if parameter.rv and not parameter.is_of_mean:
                deviation = centre[self.members.index(parameter.rv)]
                own[parameter] = (
                    own[parameter] * np.exp(deviation) if parameter.is_positive else own[parameter] + deviation
                )
        processes = {process.variance: process for process in self.graph.processes}
        for parameter in own:
            if parameter.role is Role.RANDOM or any(end.per_person for end in parameter.ends):
                own[parameter] = 0.0
            elif parameter.between:
                own[parameter] *= bound(own, parameter, processes) / bound(self.value, parameter, processes)
        return own

    def series(self, centre):
        """The log-likelihood, and the joint moments of the members and all variables' values given the series."""
        twin = SeriesTwin(self.model, list(self.own_values(centre).values()), self.time, self.covariates)
        through, beside = np.zeros((2, len(twin.mean), len(self.members)))
        for parameter, value in self.value.items():
            rows = twin.places(parameter.variable)
            if parameter in self.members:
                through[rows, self.members.index(parameter)] += twin.column(parameter).real
            elif parameter.rv and parameter.is_of_mean:
                through[rows, self.members.index(parameter.rv)] += twin.column(parameter).real
            elif parameter.source and parameter.source.per_person and not parameter.variable.per_person:
                through[rows, self.members.index(parameter.source)] += value
        for item in (item for item in self.changing if item.part):
            beside[twin.places(item), self.members.index(item.part)] = 1.0
        loadings = np.vstack([twin.effects.real @ through + beside, np.eye(len(self.members))])
        mean = np.pad(twin.mean.real, (0, len(centre))) + loadings @ centre
        covariance = np.pad(twin.joint.real, (0, len(centre))) + loadings @ self.rest @ loadings.T
        data = self.values[:, [self.graph.observed.index(item) for item in self.changing]].T.ravel()
        cells = np.concatenate([twin.places(item) for item in self.changing])[~np.isnan(data)]
        residuals, among = data[~np.isnan(data)] - mean[cells], covariance[np.ix_(cells, cells)]
        gain = np.linalg.solve(among, covariance[cells]).T
        return {
            "loglik": -(np.linalg.slogdet(2 * np.pi * among)[1] + residuals @ np.linalg.solve(among, residuals)) / 2,
            "mean": mean + gain @ residuals,
            "variance": (covariance - gain @ covariance[cells]).diagonal(),
            "places": twin.places,
        }

    def posterior(self, wanted):
        """The mean and sd of a member, or of a latent variable at each time."""
        places = (
            self.members.index(wanted) - len(self.members)
            if wanted in self.members
            else self.given[0]["places"](wanted)
        )
        means, variances = (np.array([found[key][places] for found in self.given]) for key in ("mean", "variance"))
        return self.shares @ means, np.sqrt(self.shares @ (variances + means**2) - (self.shares @ means) ** 2)


def bound(values, covariance, processes):
    """The largest that a covariance can be."""
    most = np.sqrt(np.prod([values[end] for end in covariance.between]))
    if covariance.role is Role.WHITE:
        return most
    a, b = (values[processes[end].parameters[0]] for end in covariance.between)
    is_se = processes[covariance.between[0]].kernels[0].name == "se"
    return most * (np.sqrt(2 * a * b / (a**2 + b**2)) if is_se else 2 * np.sqrt(a * b) / (a + b))


def person_twins(model, panel, theta, points=12):
    for person, group in enumerate(panel.group):
        rows = slice(*panel.offsets[person : person + 2])
        covariates = {name: column[rows] for name, column in panel.covariates.items()}
        yield PersonTwin(model, theta[group], panel.time[rows], covariates, panel.values[rows], points)
