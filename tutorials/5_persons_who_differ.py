# %% [markdown]
# # 5. Persons who differ
#
# **Does therapy make mood more stable, and does an unstable mood predict relapse?**
#
# So far every person had the same variance. Real persons never do, and the residuals of each person show it.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("diary")
alike = semlgp.fit("sad ~ stressor + gp(exp) + random(1)", data)
print(alike.residuals(by="person"))

# %% [markdown]
# `rv(name)` lets a parameter differ between persons. The name is then a variable like any other: `arm` can explain it,
# and it can predict `relapse_score`, which was measured once for each person. Below, `level` does the work of
# `random(1)`, `swing` is how much a person's mood varies, and `noise` is how erratically they answer.

# %%
model = """
    sad ~ rv(level)*1 + stressor + gp(exp, variance=rv(swing))
    sad ~~ rv(noise)*sad
    level + swing ~ arm
    relapse_score ~ level + swing
"""
fit = semlgp.fit(model, data)
print(fit.table())
fit.plot("path")
fit.plot("persons")
plt.show()

# %% [markdown]
# `swing` is on a log scale. An effect of -0.5 means exp(-0.5) = 0.61 times the variance. So therapy makes mood more
# stable, and persons with larger swings relapse more, even at the same level.
#
# The plot shows how uncertain each person's own values are. That is why it is better to put the outcome in the model
# than to compute each person's SD and regress on it: an SD is part noise, which shrinks its effect.
#
# ## Exercise
#
# Does therapy lower relapse *through* a steadier mood?
#
# ### Solution

# %%
paths = "swing ~ a*arm; relapse_score ~ b*swing + arm; indirect := a*b"
print(semlgp.fit(model + paths, data).table(parameters=["a", "b", "indirect"]))

# %% [markdown]
# The indirect effect is negative, but its interval includes zero. A product of two uncertain effects needs far more
# than 80 persons. And as in any mediation, a causal reading assumes that nothing else drives both.
