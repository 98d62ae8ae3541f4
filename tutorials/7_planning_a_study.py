# %% [markdown]
# # 7. Planning a study by simulation
#
# **How many people do we need to show that moods last longer in one group?**
#
# Write down what you expect, simulate the study many times, and count how often the test finds the difference. Here
# we expect lengthscales of 0.3 and 0.4 days, over one week with five prompts a day, a fifth of them missed.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from joblib import Parallel, delayed

import semlgp

truth = "mood ~ gp(se, variance=0.4, lengthscale=c(0.3, 0.4)); mood ~~ 0.2*mood"
model = "mood ~ gp(se, lengthscale=c(short, long)) | group"


def one_study(size, seed):
    design = semlgp.design({"a": size, "b": size}, days=7, per_day=5, missed=0.2, seed=seed)
    fit = semlgp.fit(model, semlgp.simulate(truth, design, seed=seed), n_jobs=1)
    return {"size": size, "found": fit.converged and fit.wald("short == long")["pvalue"].iloc[0] < 0.05}


# %% [markdown]
# Each study gets its own seed, so the result is the same on any number of cores. Fifty studies for each size give a
# first look; use a thousand for a grant proposal. Inside `with joblib.parallel_config(backend="dask"):` the same line
# runs on a Dask cluster.

# %%
studies = Parallel(n_jobs=-1)(delayed(one_study)(size, seed) for size in (20, 40, 80) for seed in range(50))
power = pd.DataFrame(studies).groupby("size")["found"].agg(["mean", "sem"])
print(power)

plt.errorbar(power.index, power["mean"], 2 * power["sem"], marker="o")
plt.axhline(0.8, linestyle="--", color="grey")
plt.xlabel("Persons in each group")
plt.ylabel("Power")
plt.show()

# %% [markdown]
# Power passes 80% somewhere between 40 and 80 people in each group. The bars show how rough fifty studies are.
# These simulated persons are all alike. Real ones differ in variance and lengthscale, and the test allows for that, so
# a real study needs more people than this.
#
# ## Exercise
#
# For the same number of prompts, is it better to ask ten times a day for half as long? Try also `schedule="daily"`
# for five weeks: why can a daily diary say almost nothing about these lengthscales?
