"""Stochastic EM (StEM) as an estimator: its chain, its simulated log-likelihood, and the checks on both."""

import numpy as np

from ...engine.likelihood.base import BaseLikelihood
from ...engine.maximum.maximum_likelihood import Maximum
from ...engine.stem.bridge_sampling import simulate_loglik
from ...engine.stem.chain import StemChain, run_stem
from ...errors import counted, number
from ...progress import progress_bar, stage
from ...results.fitted import Results
from ...results.options import Options
from .estimator import PROMISED_ERROR, TOLERABLE_ERROR, Estimator

_SIMPLIFY = 'The data says little about some parameter: simplify the model, or use estimator="ep".'


class StochasticEM(Estimator):
    name, title, loglik_title, has_chain = "stem", "StEM", "Log-likelihood (simulated)", True
    in_words = "maximum likelihood (stochastic EM)"

    def refine(self, maximum: Maximum, options: Options, results: Results) -> np.ndarray:
        space, start = maximum.objective.space, super().refine(maximum, options, results)
        jacobian = space.linearise(maximum.x)[1]
        errors = np.sqrt(np.maximum(np.diag(jacobian.T @ maximum.information.inverse @ jacobian), 0.0))
        with progress_bar("StEM", options.progress) as tick:
            run = run_stem(StemChain(maximum, start, options.seed), errors, options.burn_in, options.iterations, tick)
        results.trace, results.burn_in = run.trace, run.burn_in
        ratio = float(run.error_ratios.max(initial=0.0))
        results.error_ratio = float(np.hypot(results.error_ratio, ratio))
        if not ratio <= PROMISED_ERROR:
            results.converged &= options.iterations is not None and ratio <= TOLERABLE_ERROR
            done, worst = counted(len(run.trace) - run.burn_in, "StEM iteration"), run.error_ratios.argmax()
            cure = "Raise iterations, or leave it out." if options.iterations else _SIMPLIFY
            results.warnings.append(
                f"After {done} the Monte Carlo error is not yet under a tenth of the standard error: "
                + (
                    f"it is {ratio:.2f} of it for {space.table.free[worst].name}"
                    if ratio > 0
                    else "so few do not show it"
                )
                + f". {cure}"
            )
        stage("Simulating the log-likelihood")
        _simulate_loglik(maximum, run.x, options.seed, results)
        return run.x

    def person_logliks(self, likelihood: BaseLikelihood, seed: int) -> np.ndarray:
        return simulate_loglik(likelihood, likelihood.theta, seed).by_person

    def summary_rows(self, results: Results) -> list[list[str]]:
        assert results.trace is not None
        return [
            ["Iterations (burn-in + averaged)", f"{results.burn_in} + {len(results.trace) - results.burn_in}"],
            ["Largest Monte Carlo error / Std.Err", number(results.error_ratio)],
        ]


def _simulate_loglik(maximum: Maximum, x: np.ndarray, seed: int, results: Results) -> None:
    space, likelihood = maximum.objective.space, maximum.objective.likelihood
    kept = likelihood.sites()
    simulated = simulate_loglik(likelihood, space.table.theta(space.free(x)), seed)
    results.loglik, results.measures["logl_mcse"] = simulated.loglik, simulated.error
    results.converged &= bool(np.isfinite(simulated.loglik))
    if not simulated.error <= 1:
        results.warnings.append(
            f"The simulated log-likelihood is imprecise: its Monte Carlo error is {simulated.error:.2f}. The estimates "
            "are not affected; prefer wald() to anova()."
        )
    # On a flat likelihood a chain can wander off and settle, as at a variance of zero, with no Monte Carlo error.
    if (x - maximum.x) @ maximum.information.matrix @ (x - maximum.x) > 4:
        start = simulate_loglik(likelihood, space.table.theta(space.free(maximum.x)), seed)
        if start.loglik - simulated.loglik > 1 + 3 * np.hypot(start.error, simulated.error):
            results.converged = False
            results.warnings.append(
                f"StEM drifted: its log-likelihood is {start.loglik - simulated.loglik:.1f} below that of its EP "
                f"start, so do not use these estimates. {_SIMPLIFY}"
            )
    likelihood.restore(kept)
