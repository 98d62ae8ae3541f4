# %% [markdown]
# # 4. Likert items and StEM
#
# **Which items measure momentary distress best, and how well do five of them do?**
#
# In these simulated data 60 people answer five items with three categories each. With so few categories, most answers
# sit at a floor or a ceiling, and treating them as numbers distorts the model.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("ordinal")
model = """
    distress =~ tense + worried + sad + irritable + tired
    distress ~ gp(se)
"""
fit = semlgp.fit(model, data, ordered=True)
print(fit.summary(standardized=True))

# %% [markdown]
# Behind each answer lies a continuous response, which the **thresholds** cut into categories. This is the graded
# response model with a probit link, and the estimates use full information. `tense` and `worried` have the largest
# loadings, so their category curves are the steepest. The middle category of `sad` is never the likeliest answer.

# %%
fit.plot("items")

# %% [markdown]
# The likelihood has no closed form, so the estimator is stochastic EM. It repeatedly draws each person's curve
# and re-estimates; the estimate is the average of that chain. It runs until the Monte Carlo error is under a tenth of
# each standard error, and the same `seed` always gives the same numbers. A healthy trace is a level, fuzzy band.

# %%
fit.plot("trace")

# %% [markdown]
# While you explore, `estimator="ep"` is quicker and has no Monte Carlo error. It is an approximation, though a close
# one here. Report StEM.

# %%
quick = semlgp.fit(model, data, ordered=True, estimator="ep")
table = fit.parameter_estimates().query("free")[["est", "se"]]
print(table.assign(ep=quick.parameter_estimates()["est"]).round(3))

# %% [markdown]
# Each estimated curve uses the neighbouring occasions too, so it is more reliable than one occasion's items, even
# though `occasion` is the reliability of the continuous responses, which are more informative than the answers.

# %%
print(fit.reliability())
fit.plot("curves", ids=["simulated-01", "simulated-02"])
plt.show()

# %% [markdown]
# ## Exercise
#
# Fit the model without `ordered=True`. Compare the standardized loadings and the lengthscale with the true ones in
# `data.attrs["model"]`. Which is harmed more? Why may you not compare the two fits' AIC?
