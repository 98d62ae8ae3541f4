# %% [markdown]
# # 4. Likert items
#
# **What can two skewed items add?**
#
# `lonely` and `hopeless` run from 0 to 4, and most answers are 0. Treated as numbers, a person who always answers 0
# would seem perfectly stable. Naming the items in `ordered` treats each answer as a slice of a continuous response.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("diary")
print(semlgp.describe(data, items=["lonely", "hopeless"]).items[["at_lowest", "never_vary"]])
model = """
    mood =~ sad + lonely + hopeless
    mood ~ stressor + gp(exp) + random(1)
    sad ~ random(1)
"""
fit = semlgp.fit(model, data, ordered=["lonely", "hopeless"])
print(fit.summary(standardized=True))

# %% [markdown]
# The **thresholds** cut the continuous response into categories. This is the graded response model with a probit link.
# The item plot shows the chance of each answer: these two items only tell bad moods from very bad ones.

# %%
fit.plot("items")

# %% [markdown]
# The likelihood has no closed form, so the estimator is stochastic EM. It draws each person's curve again and again,
# and the estimate is the average of that chain. It runs until the Monte Carlo error is under a tenth of each standard
# error, and the same `seed` always gives the same numbers. A healthy trace is a level, fuzzy band.

# %%
fit.plot("trace")
plt.show()

# %% [markdown]
# Sliders with many answers at an end, and counts, have [kinds of their own](../docs/items.md).
#
# ## Exercise
#
# `estimator="ep"` is an approximation, which is quicker while you explore. How far off is it here?
#
# ### Solution

# %%
quick = semlgp.fit(model, data, ordered=["lonely", "hopeless"], estimator="ep")
table = fit.parameter_estimates().query("free")
print(((quick.parameter_estimates()["est"] - table["est"]) / table["se"]).abs().max().round(2))

# %% [markdown]
# No estimate moves by more than this fraction of its standard error. Explore with EP, and report stochastic EM.
