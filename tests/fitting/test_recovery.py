"""Each term recovers known values, from data that the dense twin draws rather than semlgp's own simulator."""

import numpy as np
import pytest
import twin
from support import assert_recovers, bound, estimates

import semlgp

CASES = {
    "y ~ gp(se) + poly(2)": "se.variance=1 se.lengthscale=0.5 time=0.5 time^2=-0.05",
    "y ~ gp(exp) + random(1)": "exp.variance=1 exp.lengthscale=0.7 var(1)=0.8",
    "y ~ gp(matern32) + dose + age": "matern32.variance=1 matern32.lengthscale=0.8 dose=0.3 age=-0.5",
    "y ~ gp(matern52) + arm + arm:time": "matern52.variance=1 matern52.lengthscale=0.6 arm[drug]=1 arm[drug]:time=-0.2",
    "y ~ gp(brownian)": "brownian.variance=0.4",
    "y ~ gp(periodic)": "periodic.variance=1 periodic.lengthscale=1.2 periodic.period=2.7",
    "y ~ gp(se:periodic, period=1)": (
        "se_periodic.variance=1 se_periodic.se_lengthscale=3 se_periodic.periodic_lengthscale=1"
    ),
    "y ~ gp(se) + gp(exp)": "se.variance=1 se.lengthscale=0.25 exp.variance=1 exp.lengthscale=6",
    "y ~ gp(exp, variance ~ age, lengthscale ~ arm)": (
        "exp.variance=1 exp.lengthscale=0.7 exp.variance:age=0.5 exp.lengthscale:arm[drug]=0.8"
    ),
    "y ~ time + random(time)": "time=0.3 var(1)=1 var(time)=0.05 cov(1,time)=-0.1",
    "y ~ poly(2) + random(poly(2))": (
        "time=0.3 time^2=-0.02 var(1)=1 var(time)=0.2 var(time^2)=0.003 cov(time,time^2)=-0.01"
    ),
    "y ~ exptrend() + random(exptrend())": (
        "exptrend=2 exptrend.rate=-0.4 var(1)=0.5 var(exptrend)=1 cov(1,exptrend)=0.2"
    ),
    "y ~ random(0 + fourier(2, period=7), diagonal)": "var(sin1)=1 var(cos1)=0.6 var(sin2)=0.4 var(cos2)=0.2",
    "y ~ fourier(1, period=1)": "sin1=0.5 cos1=-0.3",
    "y ~ spline(df=4)": "spline1=1 spline2=-1 spline3=0.5 spline4=2",
    "f =~ y + z; f ~ gp(se); f ~~ f": "se.variance=1 se.lengthscale=1 f~~f=0.4 f=~z=0.7",
    "f =~ y + z; g =~ u + v; f + g ~ gp(exp)": (
        "f~~exp.variance=1 f~~exp.lengthscale=0.5 g~~exp.variance=1 g~~exp.lengthscale=2 f~~g.exp=0.5 f=~z=0.7 g=~v=1.2"
    ),
    "y + z ~ gp(se); y ~~ 0*z.white": (
        "y~~se.variance=1 y~~se.lengthscale=0.4 z~~se.variance=2 z~~se.lengthscale=0.8 y~~z.se=-0.7"
    ),
    "f =~ y + z + u; f ~ gp(exp); z ~ random(1) + time; v ~ f; y ~~ u": (
        "f~~exp.variance=1 f~~exp.lengthscale=1 z~~var(1)=0.5 z~time=0.1 v~f=0.6 y~~u=0.1 f=~z=0.7 f=~u=1.1"
    ),
}


def drawn_by_twin(model, values, persons=80, days=10):
    """Data, and the true value of every free parameter. Residual variances are 0.3, and what is not named is 0."""
    random = np.random.default_rng(0)
    data = semlgp.design(persons, days, hours=(0, 24))
    data["age"], data["dose"] = random.normal(size=persons)[data["id"] - 1], random.normal(size=len(data))
    data["arm"] = np.where(data["id"] % 2, "control", "drug")
    data[["y", "z", "u", "v"]] = random.normal(size=(len(data), 4))
    found = bound(model, data)
    given = {name: float(value) for name, value in (pair.rsplit("=", 1) for pair in values.split())}
    truth = {
        entry.name: given.get(
            entry.name, given.get(entry.parameter.rhs, 0.3 * (entry.parameter is entry.parameter.variable.white))
        )
        for entry in found.model.table.free
    }
    draws = []
    for own, theta in twin.persons(found.model, found.panel, found.model.table.theta(np.array(list(truth.values())))):
        places = own.observe(theta)[0]
        draw = own.mean.real[places] + np.linalg.cholesky(own.joint.real[np.ix_(places, places)]) @ random.normal(
            size=len(places)
        )
        draws.append(draw.reshape(-1, len(theta)).T)
    data[found.model.coding.items] = np.vstack(draws)
    return data, truth


@pytest.mark.parametrize("model", CASES)
def test_term_recovers_its_values(model):
    data, truth = drawn_by_twin(model, CASES[model])
    assert_recovers(semlgp.fit(model, data), truth)


@pytest.mark.parametrize("model", [model for model in CASES if model.startswith("y ~")])
def test_term_recovers_its_values_from_an_ordinal_item(model):
    """The twin's draw is y*, so its residual variance sets the scale, and thresholds replace its intercept."""
    data, truth = drawn_by_twin(model, CASES[model])
    cuts = {"y|t1": -0.8, "y|t2": 0, "y|t3": 0.5, "y|t4": 1.2}
    data["y"] = np.digitize(data["y"], list(cuts.values()))
    fit = semlgp.fit(f"{model}; y ~~ 0.3*y", data, ordered=True)
    assert_recovers(fit, cuts | {name: value for name, value in truth.items() if name not in ("y~1", "y~~y")})


def test_fourier_is_least_squares_on_sines_and_cosines(series):
    data = series.assign(time=series["time"] - 3)
    angles = 2 * np.pi * data["time"].to_numpy() / 1.7
    waves = {f"y~{wave.__name__}{h}": wave(h * angles) for h in (1, 2) for wave in (np.sin, np.cos)}
    expected = np.linalg.lstsq(np.column_stack([np.ones(len(data)), *waves.values()]), data["y"])[0]
    found = estimates(semlgp.fit("y ~ fourier(2, period=1.7)", data, se="none"))
    np.testing.assert_allclose(found[["y~1", *waves]], expected, atol=1e-6)


def test_a_registered_kernel_equals_its_built_in_twin(series):
    semlgp.register_kernel(
        "bell", lambda lags, lengthscale: np.exp(-0.5 * (lags / lengthscale) ** 2), {"lengthscale": 1}
    )
    data = series.assign(y=series.y + series.id % 3 * series.time / 9)
    ours, built_in = (semlgp.fit(f"y ~ gp({kernel}) + random(0 + time)", data) for kernel in ("bell", "se"))
    for column in ("est", "se"):
        np.testing.assert_allclose(estimates(ours, column), estimates(built_in, column), rtol=1e-4)
    np.testing.assert_allclose(ours.autocorrelation([0.3])["se"], built_in.autocorrelation([0.3])["se"], rtol=1e-4)


def test_a_registered_kernel_recovers_its_values():
    semlgp.register_kernel(
        "damped",
        lambda lags, lengthscale, frequency: np.exp(-lags / lengthscale) * np.cos(frequency * lags),
        {"lengthscale": 1, "frequency": 1},
    )
    data = semlgp.simulate(
        "y ~ gp(damped, variance=1, lengthscale=2, frequency=1.5); y ~~ 0.2*y", semlgp.design(60, 10)
    )
    assert_recovers(semlgp.fit("y ~ gp(damped)", data), {"y~~damped.lengthscale": 2, "y~~damped.frequency": 1.5})


def test_a_registered_basis_equals_the_same_covariate(series):
    semlgp.register_basis("after", lambda time, day: np.maximum(time - day, 0))
    ours = semlgp.fit("y ~ after(4) + gp(se)", series)
    plain = semlgp.fit("y ~ x + gp(se)", series.assign(x=np.maximum(series["time"] - 4, 0)))
    assert estimates(ours)["y~after1"] == pytest.approx(estimates(plain)["y~x"], rel=1e-9)
    assert np.diff(ours.mean_curve([10, 11])["mean"])[0] == pytest.approx(estimates(ours)["y~after1"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: semlgp.register_kernel("se", np.exp, {}), "built in"),
        (lambda: semlgp.register_kernel("box", lambda lags: 1.0 * (lags < 1), {}), "positive semidefinite"),
        (lambda: semlgp.register_kernel("twice", lambda lags: 2 * np.exp(-lags), {}), "1 at lag 0"),
        (lambda: semlgp.register_kernel("k", lambda lags: lags, {"rate": 1}), "must take"),
        (lambda: semlgp.register_basis("my basis", np.exp), "letters"),
    ],
)
def test_bad_registrations(call, message):
    with pytest.raises(semlgp.ModelError, match=message):
        call()


def test_spline_is_rs_bs():
    """splines::bs(0:10, df=5)[c(2, 6, 10), ] in R."""
    model = bound("y ~ spline(df=5)", {"time": np.arange(11.0), "y": np.sin(np.arange(11))}).model
    expected = [
        [0.54225, 0.11025, 0.0045, 0, 0],
        [0.03125, 0.46875, 0.46875, 0.03125, 0],
        [0, 0.0045, 0.11025, 0.54225, 0.343],
    ]
    np.testing.assert_allclose(
        model.columns(model.layout.basis.columns, np.array([1.0, 5, 9]), {})[:, 1:], expected, atol=1e-12
    )
