# %% [markdown]
# # 1. A first model
#
# **How much does mood move, and how long does a mood last?**
#
# The data are simulated: 46 patients rate their negative affect about five times a day for four weeks.
# semlgp wants *long* data, with one row for each answered prompt. Here time is in days.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("bpd").query("group == 'BPD'")
print(data.head())

# %% [markdown]
# Each person has a smooth curve of true negative affect, and each rating is that curve plus noise.
# `gp(se)` says that the curve is a Gaussian process with a squared-exponential kernel.

# %%
fit = semlgp.fit("negative_affect ~ gp(se)", data, id="id", time="time")
print(fit.summary())

# %% [markdown]
# Read it as you would read lavaan's output.
#
# - The **intercept**, about 1.6, is the level around which moods move.
# - `se.variance`, about 0.46, is how far they move: a standard deviation of about 0.7 points.
# - `se.lengthscale`, about a quarter of a day, is how long a mood lasts.
# - The **variance** of `.negative_affect`, about 0.09, is the noise in one rating.
#
# The standard errors show how far each estimate moves when one patient is left out, so their degrees of freedom count
# patients and not ratings.
#
# The lengthscale is easier to grasp as a correlation between two moments.

# %%
print(fit.autocorrelation(lags=[1 / 24, 6 / 24, 12 / 24]))
fit.plot("kernel")

# %% [markdown]
# Moods an hour apart are nearly the same. After six hours the correlation is about 0.6, and after twelve little is
# left. The model also estimates each person's curve. Its band is narrow near a rating and widens overnight.

# %%
print(fit.predict(ids=["simulated-01"], times=[0.5, 1.0, 1.5]))
fit.plot("curves", ids=["simulated-01", "simulated-02"])
plt.show()

# %% [markdown]
# ## Exercise
#
# Fit the same model to the group `MDD`. Which of the four parameters differs most? Then add `+ random(1)`, which gives
# each person a level of their own. Is there any sign that these patients need one?
