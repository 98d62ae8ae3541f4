"""Writes the fixture for the current format of saved fits. Run it when a format is new; never rewrite an old one."""

import json
from pathlib import Path

import semlgp
from semlgp.report.saving import VERSION

TRUTH = """f =~ y + 1*o; f ~ c(0, 0.5)*1 + 0.1*time + gp(exp, variance=1, lengthscale=1)
    y ~~ 0.5*y; o | -0.5*t1 + 0.5*t2"""
MODEL = "f =~ y + a*o; f ~ arm + spline(df=3) + (gp(exp, variance ~ arm) | group); f ~ c(0, NA)*1; double := 2*a"

data = semlgp.simulate(TRUTH, semlgp.design({"east": 20, "west": 20}, 3)).round(3)
data["arm"] = data["id"].map(lambda person: "drug" if person % 2 else "placebo")
fit = semlgp.fit(MODEL, data, ordered=["o"], burn_in=5, iterations=15)
path = Path(__file__).with_name(f"fit_format_{VERSION}.json")
fit.save(path, include_data=True)
expected = {
    "estimates": fit.parameter_estimates(standardized=True)[["est", "se", "ci_lower", "std_all", "df"]].to_dict("list"),
    "mean_curve": fit.mean_curve([1.0])["mean"].tolist(),
    "measures": fit.fit_measures().to_dict(),
    "names": list(fit.parameter_estimates().index),
}
path.with_suffix(".expected.json").write_text(json.dumps(expected) + "\n")
