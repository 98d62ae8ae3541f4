# %% [markdown]
# # 8. Planning a study
#
# **How many people do we need to show that a stressor matters?**
#
# `power()` simulates a study many times, fits each, and counts how often the test rejects. It needs a *truth* to
# simulate from. The best one is a fit to pilot data in which persons differ, since persons who are all alike promise
# far too much. Here we expect a small effect, of 2 points, so we write that into the pilot model.

# %%
import matplotlib.pyplot as plt

import semlgp

pilot = semlgp.example_data("diary")
truth = semlgp.fit("sad ~ rv(level)*1 + 2*rv(reactivity)*stressor + gp(exp, variance=rv(swing))", pilot)
designs = {size: semlgp.design(size, days=7, per_day=5, missed=0.2) for size in (15, 30, 60)}
model = "sad ~ stressor + gp(exp) + random(1 + stressor)"
found = semlgp.power(truth, designs, "sad~stressor", model, replications=40)
print(found)
found.plot()
plt.show()

# %% [markdown]
# The designs have no column `stressor`, so each simulated person borrowed the stressors of a pilot person, as the
# warning says. `lower` and `upper` show how rough 40 studies are: use the default of 500, or more, for a grant
# proposal. `coverage` says how often the 95% interval held the true effect.
#
# The result is the same on any number of cores. Inside `with joblib.parallel_config(backend="dask"):` the same line
# runs on a Dask cluster.
#
# ## Exercise
#
# You have no pilot data. Write the truth down, and find the power for a difference of 3 points between two groups of
# 40.
#
# ### Solution

# %%
written = """
    sad ~ 3*group + gp(exp, variance=60*rv(swing), lengthscale=0.5) + random(1)
    sad ~~ 50*sad + 60*var(1); swing ~~ 0.4*swing
"""
design = semlgp.design({"control": 40, "therapy": 40}, days=7)
model = "sad ~ group + gp(exp) + random(1)"
print(semlgp.power(written, design, "sad~group[therapy]", model, replications=40))

# %% [markdown]
# It is low. A difference in level is judged against the differences between persons, so more prompts would hardly help.
# Only more persons do.
