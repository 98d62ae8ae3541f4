"""EP's gradient, and where it is exact."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr
from support import arbitrary_theta, assert_close, awkward_data, bound, estimates

import semlgp


@pytest.mark.parametrize(
    "model",
    [
        "o1 ~ time + gp(se) + random(1)",
        "f =~ o1 + o2 + y3; f ~ gp(matern32) + dose | group; o2 | t1 | group",
        "f =~ o1 + y3; g =~ o2 + y4; f + g ~ gp(exp); f ~~ f; y3 ~~ y4; o2 ~ y3 + random(1)",
        "f =~ o1 + o2 + y3",
        "f =~ o1 + o2 + y3 + s; s | censored(-0.5, 1); f ~ gp(exp); o1 ~~ o2 + y3; s ~~ o2",
        "f =~ k + n + s; k | poisson(); n | negbin() | group; s | censored(-0.5, 1); f ~ gp(se); n ~ random(1)",
        "k | negbin(); k ~ dose; n | poisson(); n ~~ n + y3",
    ],
)
def test_ep_gradient_by_differences(model):
    random = np.random.default_rng(0)
    data = awkward_data(random, (1, 9, 25, 25))
    data = data.assign(o1=pd.cut(data["y1"], [-9, -0.5, 0.5, 9]), o2=pd.cut(data["y2"], [-9, 0, 9]))
    data = data.assign(s=data["y4"].clip(-0.5, 1), k=np.exp(2 * data["y5"]) // 1, n=np.exp(data["y6"]) // 1)
    found = bound(model, data)
    theta, likelihood = arbitrary_theta(found.model, random), found.model.likelihood(found.panel, 1)
    likelihood.site_tolerance = 1e-10
    likelihood.evaluate(theta)
    gradient, steps = likelihood.gradient(), 1e-5 * np.eye(theta.size).reshape(-1, *theta.shape)
    differences = [(likelihood.evaluate(theta + step) - likelihood.evaluate(theta - step)) / 2e-5 for step in steps]
    assert_close(gradient.ravel(), differences, 1e-6)


def test_ep_is_exact_for_independent_responses():
    data = semlgp.simulate("y ~ 0.7*time; y | 2*t1 + 3*t2", semlgp.design(30, 6))
    fit = semlgp.fit("y ~ time", data, ordered=["y"], estimator="ep")

    def cost(x):
        edges = np.array([-np.inf, x[1], x[2], np.inf])
        return -np.log(ndtr(edges[data.y + 1] - x[0] * data.time) - ndtr(edges[data.y] - x[0] * data.time)).sum()

    best = minimize(cost, [0.7, 2, 3])
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(estimates(fit)[["y~time", "y|t1", "y|t2"]], best.x, rtol=1e-4)
    assert "log-likelihood is approximate" in str(fit.summary())
