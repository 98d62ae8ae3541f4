# %% [markdown]
# # 5. Comparing groups
#
# **Do patients with borderline personality disorder differ from depressed patients in the level of their negative
# mood, in its variance, or in how long it lasts?**
#
# This is the question of Chen and Zhang's paper. Their data are not included; these are simulated from their
# estimates. `| group` lets everything in its statement differ, `c()` labels each group's value, and `:=` defines the
# differences. As in the paper, the intervals come from resampling persons.

# %%
import matplotlib.pyplot as plt
import numpy as np

import semlgp

data = semlgp.example_data("bpd")
model = """
    negative_affect ~ c(m1, m2)*1 + gp(se, variance=c(v1, v2), lengthscale=c(l1, l2)) | group
    level := m1 - m2
    variance := v1 - v2
    duration := l1 - l2
"""
fit = semlgp.fit(model, data, se="bootstrap", bootstrap=500)
print(fit.parameter_estimates().loc[["level", "variance", "duration"], ["est", "ci_lower", "ci_upper"]])
print(fit.wald("v1 == v2"))
print(fit.wald("m1 == m2; l1 == l2"))
fit.plot("kernel")

# %% [markdown]
# As in the paper, only the variance differs clearly: it is about twice as large with BPD. An interval that includes
# zero does not show that there is no difference. The truth behind these data has small ones in level and duration too.
#
# ## When can a test be believed?
#
# Those simulated patients all have their group's variance. Real ones differ widely. Below, the MDD patients get
# variances of their own and are split at random, so the two halves differ only by chance.

# %%
random = np.random.default_rng(0)
unlike = data.query("group == 'MDD'").copy()
person = unlike["id"].factorize()[0]
unlike["negative_affect"] = (unlike["negative_affect"] - 1.55) * random.lognormal(0, 0.4, 38)[person]
same, found = semlgp.fit("negative_affect ~ gp(se)", unlike), []
for _ in range(20):
    unlike["half"] = (random.permutation(38) % 2)[person]
    test = semlgp.anova(same, semlgp.fit("negative_affect ~ (gp(se) | half)", unlike)).iloc[1]
    found.append([test["unscaled"] > 5.99, test["pvalue"] < 0.05])
print("Significant in 20 splits, by the plain chi-square and by the default test:", np.sum(found, axis=0))

# %% [markdown]
# The plain chi-square test, which `se="standard"` gives, keeps its 5% only if persons are as alike as the model says.
# Here it finds a difference half of the time. The default test divides it by a `scale` that comes from the spread
# between persons. That needs 10 persons or more in each group.
#
# ## Are the items measuring the same thing?
#
# Such a comparison means little if an item works differently in the two groups. Below, patients report `sleepless`
# more than controls who are equally low.

# %%
truth = """
    low =~ sad + 0.8*hopeless + 0.9*empty + 0.7*sleepless
    low ~ c(0, 0.5)*1 + gp(exp, variance=1, lengthscale=0.5)
    sleepless ~ c(0, 0.4)*1
    sad ~~ 0.5*sad; hopeless ~~ 0.5*hopeless; empty ~~ 0.5*empty; sleepless ~~ 0.5*sleepless
"""
items = semlgp.simulate(truth, semlgp.design({"control": 40, "patient": 40}, days=10))
measurement = "low =~ sad + hopeless + empty + sleepless; low ~ gp(exp)"
ladder = semlgp.invariance(measurement, items, group="group")
print(ladder)

# %% [markdown]
# Equal loadings are fine, but equal intercepts are not. Score tests say which item is to blame.

# %%
print(ladder.fits["intercepts"].modification_indices()[["change", "mi", "pvalue", "epc"]].head(3))
partial = semlgp.invariance(measurement, items, group="group", group_partial=["sleepless~1"])
print(partial)
partial.fits["kernels"].plot("mean")
plt.show()

# %% [markdown]
# With that intercept freed, only the last step fails: the groups differ in their mean, as they should.
# `partial.to_latex()` gives this table for a paper.
#
# ## Exercise
#
# Compare the estimate of `low~1@patient` in `ladder.fits["kernels"]` and in `partial.fits["kernels"]` with the true
# 0.5. How much did the biased item add?
