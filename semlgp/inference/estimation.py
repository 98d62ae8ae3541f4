"""One fit from start to finish: the estimator, the standard errors, and the record of both."""

import numpy as np

from ..data.fingerprints import fingerprints
from ..engine import stem
from ..engine.description import Description
from ..engine.importance import simulate_loglik
from ..engine.maximum import Maximum, maximise
from ..engine.threads import single_threaded_blas
from ..errors import ModelError, counted, listing
from .binding import Bound
from .estimates import undefined_values
from .fitted import Facts, Fitted, Results
from .moments import occasion_covariance, process_means
from .options import Options, thread_count
from .progress import progress_bar
from .saturated import fit_indices
from .standard_errors import add_covariance, choose_se

# A chain whose length the user chose counts as converged up to this Monte Carlo error, in standard errors.
_TOLERABLE_ERROR = 0.5
# Of the variance of y*.
_LEAST_RESIDUAL = 0.002
_SIMPLIFY = (
    "The data says little about some parameter, or many persons stay in an end category: simplify the model, "
    'or use estimator="ep".'
)


def estimate(bound: Bound, options: Options, with_indices: bool = True) -> Fitted:
    model, threads = bound.model, thread_count(options.n_jobs)
    estimator, (se, doubts) = _choose_estimator(bound, options), choose_se(bound, options.se)
    # Trial points may overflow. They are then simply rejected.
    with single_threaded_blas(), np.errstate(all="ignore"):
        maximum = maximise(model.table, model.likelihood(bound.panel, threads))
        space, findings, x = maximum.objective.space, maximum.findings, maximum.x
        rows = model.table.rows
        results = Results(
            estimator=estimator,
            se=se,
            seed=options.seed,
            free=space.free(x),
            covariance=maximum.information.inverse,
            loglik=maximum.loglik,
            converged=bool(maximum.converged),
            without_se=[rows[index].name for index in sorted(findings.without_se)],
            on_boundary=[rows[index].name for index in sorted(findings.on_boundary)],
            warnings=bound.warnings + doubts + findings.warnings,
        )
        if estimator == "stem":
            x = _run_stem(maximum, options, results)
        results.free, jacobian = space.linearise(x)
        results.covariance = jacobian.T @ maximum.information.inverse @ jacobian
        fitted = Fitted(model, _facts(bound, maximum, results.free), results, bound.panel, threads)
        add_covariance(fitted, maximum, x, options)
        results.measures |= fit_indices(fitted) if with_indices else {}
        results.warnings += undefined_values(fitted)
        _check_ordinal_residuals(fitted)
    return fitted


def _choose_estimator(bound: Bound, options: Options) -> str:
    ordinal = list(bound.model.coding.categories)
    estimator = options.estimator if options.estimator != "auto" else "stem" if ordinal else "ml"
    if ordinal and estimator == "ml":
        raise ModelError(
            f'estimator="ml" is for continuous items, and {listing(ordinal)} is ordinal. Use "stem" or "ep".'
        )
    if not ordinal and estimator != "ml":
        raise ModelError(
            f'estimator="{estimator}" is for ordinal items, and none is. Name them in ordered, or use "ml".'
        )
    if estimator != "stem" and (options.burn_in is not None or options.iterations is not None):
        raise ModelError(f'burn_in and iterations belong to StEM, and the estimator is "{estimator}". Leave them out.')
    return estimator


def _run_stem(maximum: Maximum, options: Options, results: Results) -> np.ndarray:
    objective, space = maximum.objective, maximum.objective.space
    jacobian = space.linearise(maximum.x)[1]
    errors = np.sqrt(np.maximum(np.diag(jacobian.T @ maximum.information.inverse @ jacobian), 0.0))
    chain = stem.Chain(objective, maximum.x, maximum.findings.held, options.seed)
    with progress_bar("StEM", options.progress) as tick:
        run = stem.run_stem(chain, errors, options.burn_in, options.iterations, tick)
    chain.close()
    results.trace, results.burn_in = run.trace, run.burn_in
    results.error_ratio = ratio = float(run.error_ratios.max(initial=0.0))
    if not ratio <= stem.PROMISE:
        results.converged &= options.iterations is not None and ratio <= _TOLERABLE_ERROR
        done, worst = counted(len(run.trace) - run.burn_in, "StEM iteration"), run.error_ratios.argmax()
        cure = "Raise iterations, or leave it out." if options.iterations else _SIMPLIFY
        results.warnings.append(
            f"After {done} the Monte Carlo error is not yet under a tenth of the standard error: "
            f"it is {ratio:.2f} of it for {space.table.free[worst].name}. {cure}"
        )
    _simulate_loglik(maximum, run.x, options.seed, results)
    return run.x


def _simulate_loglik(maximum: Maximum, x: np.ndarray, seed: int, results: Results) -> None:
    space, likelihood = maximum.objective.space, maximum.objective.likelihood
    simulated = simulate_loglik(likelihood, space.table.cells(space.free(x)), seed)
    results.loglik, results.measures["logl_mcse"] = simulated.loglik, simulated.error
    results.converged &= bool(np.isfinite(simulated.loglik))
    if not simulated.error <= 1 or simulated.least_effective_draws < 3:
        results.warnings.append(
            f"The simulated log-likelihood is imprecise: its Monte Carlo error is at least {simulated.error:.2f}, "
            "and for some person a few draws carry all the weight. The estimates are not affected; "
            "prefer wald() to anova()."
        )
    # On a flat likelihood a chain can wander off and settle, as at a variance of zero, with no Monte Carlo error.
    if (x - maximum.x) @ maximum.information.matrix @ (x - maximum.x) > 4:
        start = simulate_loglik(likelihood, space.table.cells(space.free(maximum.x)), seed)
        if start.loglik - simulated.loglik > 1 + 3 * np.hypot(start.error, simulated.error):
            results.converged = False
            results.warnings.append(
                f"StEM drifted: its log-likelihood is {start.loglik - simulated.loglik:.1f} below that of its EP "
                f"start, so do not use these estimates. {_SIMPLIFY}"
            )


def _check_ordinal_residuals(fitted: Fitted) -> None:
    """An ordinal item's residual variance is fixed, so at its boundary the other parameters run off to infinity."""
    layout, cells, results = fitted.model.layout, fitted.cells, fitted.results
    if not layout.is_ordinal.any():
        return
    totals = np.array([occasion_covariance(fitted, group).diagonal() for group in range(len(cells))])
    shares = (cells[:, layout.residuals] / totals[:, layout.observed]).min(axis=0)
    exact = [item for item, share in zip(layout.graph.observed, shares) if item.ordinal and share < _LEAST_RESIDUAL]
    if exact:
        results.converged = False
        results.warnings.append(
            f"The model explains {listing(item.name for item in exact)} almost without error, the boundary, so the "
            "estimates run off to infinity: do not use them. Look for items that copy each other, or answers that "
            "never change within a person."
        )


def _facts(bound: Bound, maximum: Maximum, free: np.ndarray) -> Facts:
    model, panel, start = bound.model, bound.panel, maximum.objective.space.start
    layout, sample, groups = model.layout, start.sample, range(model.table.group_count)
    rows = [sample.row_group == group for group in groups] if len(groups) > 1 else [slice(None)]
    root = start.description.root
    if layout.rate_count:
        root = Description(layout, sample, layout.basis_of(sample, model.table.cells(free)), len(groups)).root
    parts = model.columns([column.part(of_covariates=True) for column in layout.columns], panel.time, panel.covariates)
    responses, others = fingerprints(panel, model.coding)
    return Facts(
        fingerprint=responses,
        column_fingerprints=others,
        persons=np.bincount(sample.group),
        occasions=np.bincount(sample.group, sample.counts).astype(int),
        time_range=np.array([sample.time.min(), sample.time.max()]),
        gap=start.schedule.gap,
        span=start.schedule.span,
        mean_time=np.array([sample.time[own].mean() for own in rows]),
        basis_root=root,
        covariate_means=np.array([parts[own].mean(axis=0) for own in rows]),
        link_means=np.array([sample.kernel_covariates[sample.group == group].mean(axis=0) for group in groups]),
        process_means=process_means(layout, model.table.cells(free), sample),
    )
