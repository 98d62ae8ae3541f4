# %% [markdown]
# # 6. What drives what
#
# **Does rumination worsen mood later on, or does a bad mood bring rumination?**
#
# `drift()` lets one process push another. Unlike a cross-lagged regression, it does not need equal gaps between
# prompts. Keep every level in the model. Without them, the drifts would stand in for lasting differences between
# persons.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("diary")
model = """
    mood =~ sad + tense + worried
    mood + rumination ~ gp(exp) + random(1) + drift(mood + rumination)
    mood ~ stressor
    mood ~~ rumination
    sad + tense + worried ~ random(1)
"""
fit = semlgp.fit(model, data)
print(fit.table(parameters=["mood~drift(rumination)", "rumination~drift(mood)"]))
fit.plot("path")

# %% [markdown]
# Rumination drives mood, and there is no sign of the reverse. A drift is a rate, which is hard to picture.
# `lagged_effects()` turns it into the familiar cross-lagged coefficients, for any interval that you choose.

# %%
print(fit.lagged_effects(lags=[2 / 24, 1], standardized=True)[["source", "target", "lag", "effect", "se"]])
fit.plot("lagged")
plt.show()

# %% [markdown]
# The effect first grows with the interval, and then fades. Two studies with different gaps would thus report different
# coefficients for the same truth. A drift is still no proof of a cause: a third variable can drive both.
#
# ## Exercise
#
# Test both drifts at once.
#
# ### Solution

# %%
print(fit.wald("`mood~drift(rumination)` == 0; `rumination~drift(mood)` == 0")[["F", "df1", "df2", "pvalue"]])

# %% [markdown]
# A parameter's name in backticks serves as its label.
