# %% [markdown]
# # 7. Comparing groups, with tests that can be believed
#
# **Do the two arms differ in mood, and do the items mean the same in both?**
#
# `| arm` lets everything in its statement differ between the arms.

# %%
import matplotlib.pyplot as plt
import numpy as np

import semlgp

data = semlgp.example_data("diary")
items = "mood =~ sad + tense + worried; sad + tense + worried ~ random(1); mood ~ stressor; "
same = semlgp.fit(items + "mood ~ time + gp(exp) + random(1)", data)
apart = semlgp.fit(items + "mood ~ time + gp(exp) + random(1) | arm", data)
print(semlgp.anova(same=same, apart=apart))
print(apart.table(parameters=["mood~1", "mood~time", "mood~~exp.variance", "mood~~exp.lengthscale"]))
apart.plot("mean")
apart.plot("difference")
plt.show()

# %% [markdown]
# The test finds no clear difference between the arms. Judge a difference by its own band, in the second plot. Two bands
# that overlap do not show that there is none.
#
# ## Why is the test scaled?
#
# The plain chi-square, `unscaled`, is several times as large as `chisq_diff`. It takes all persons of a group to have
# one variance, so it counts thousands of answers as evidence about that variance, where there are 40 persons. See what
# that does when the groups differ only by chance.

# %%
random, person = np.random.default_rng(0), data["id"].factorize()[0]
pooled, found = semlgp.fit("sad ~ gp(exp) + random(1)", data), []
for _ in range(20):
    halves = data.assign(half=(random.permutation(80) % 2)[person])
    test = semlgp.anova(pooled, semlgp.fit("sad ~ (gp(exp) | half) + random(1)", halves)).iloc[1]
    found.append([test["unscaled"] > 5.99, test["pvalue"] < 0.05])
print("Significant in 20 random splits, by the plain chi-square and by the default test:", np.sum(found, axis=0))

# %% [markdown]
# An honest test rejects about once in 20. The default divides the chi-square by a `scale` that comes from the spread
# between persons. It needs 10 persons or more in each group.
#
# ## Do the items measure the same thing?
#
# A comparison means little if an item works differently in the two groups. `invariance()` holds one more kind of
# parameter equal at each step. A step that fails among the first three would be bad news.

# %%
print(semlgp.invariance(items + "mood ~ gp(exp) + random(1)", data, group="arm"))

# %% [markdown]
# ## Exercise
#
# Add 8 points to `worried` in the therapy arm, as if that item were biased. Can you find the item again?
#
# ### Solution

# %%
biased = data.assign(worried=data["worried"] + 8 * (data["arm"] == "therapy"))
fit = semlgp.fit(items + "mood ~ gp(exp) + random(1) | arm", biased)
print(fit.modification_indices()[["change", "mi", "pvalue", "epc"]].head(3))

# %% [markdown]
# The score tests rank the intercept of `worried` first, and `epc` estimates the bias. `worried ~ 1 | arm` frees it.
