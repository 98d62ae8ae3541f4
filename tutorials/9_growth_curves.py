# %% [markdown]
# # 9. From growth curves to Gaussian processes
#
# **Did fertility fall along a simple curve in each country?**
#
# These are real data: births per woman, from the World Bank's World Development Indicators, as shipped with the
# statsmodels package under the World Bank's terms of use. Countries play the part of persons.
#
# The file is *wide*, with a column for each year. `melt` makes it long. We keep every second year, and count time in
# decades since 1960, so that the intercept is the level in 1960.

# %%
import matplotlib.pyplot as plt
from statsmodels.datasets import fertility

import semlgp

wide = fertility.load_pandas().data
years = [str(year) for year in range(1960, 2011, 2)]
data = wide.melt(id_vars="Country Name", value_vars=years, var_name="year", value_name="births")
data["decades"] = (data["year"].astype(int) - 1960) / 10
options = {"id": "Country Name", "time": "decades", "se": "jackknife"}

# %% [markdown]
# A latent growth model gives each country its own intercept and slope. In lavaan that takes two factors with 26 fixed
# loadings each; here it is `random(1 + time)`. The quadratic model adds one term. The third model lets each country
# wander smoothly around the common trend instead. Countries differ in more ways than any of these models says, so we
# ask for standard errors that allow for that. With `gp()` they are the default.

# %%
linear = semlgp.fit("births ~ poly(2) + random(1 + time)", data, **options)
quadratic = semlgp.fit("births ~ poly(2) + random(poly(2))", data, **options)
process = semlgp.fit("births ~ poly(2) + gp(matern52) + random(1)", data, **options)
for name, fit in {"linear": linear, "quadratic": quadratic, "process": process}.items():
    residual = fit.parameter_estimates().loc["births~~births", "est"]
    print(f"{name:10} BIC {fit.fit_measures()['bic']:8.0f}   residual sd {residual**0.5:.3f}")

# %% [markdown]
# The process has by far the lowest BIC, with fewer parameters than the quadratic model. What the growth models call
# noise is mostly real movement that a parabola cannot follow. The plots show it: the first misses China's steep fall
# in the 1970s and Iran's in the 1990s, with a band that is confident all the same.

# %%
countries = ["China", "Iran, Islamic Rep.", "Sweden", "Niger"]
quadratic.plot("curves", ids=countries)
process.plot("curves", ids=countries)

# %% [markdown]
# A growth model is itself a Gaussian process, with a very stiff kernel. The choice matters most for forecasts. The
# growth model runs on along Sweden's own parabola. The process returns towards the common trend, with a band that
# widens fast. That trend is a parabola too, and soon turns negative: far from the data, a forecast is only as good
# as the mean.

# %%
for fit in (quadratic, process):
    print(fit.predict(ids=["Sweden"], times=[5, 6, 7]).round(2))
plt.show()

# %% [markdown]
# ## Exercise
#
# Fit the exponential growth model, `births ~ exptrend() + random(exptrend())`. Where does its BIC fall? Then look at
# `process.plot("residuals")`. Which assumption of all these models do the data break?
#
# ### Solution

# %%
exponential = semlgp.fit("births ~ exptrend() + random(exptrend())", data, **options)
print(round(exponential.fit_measures()["bic"]))
process.plot("residuals")
plt.show()

# %% [markdown]
# Its rate is so near zero that the curve is a line, as the warning shows. So its BIC is that of the linear model. The
# residuals have heavy tails: all these models give every country the same variance, and a few countries changed far
# more abruptly than the rest.
