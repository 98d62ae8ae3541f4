# %% [markdown]
# # 2. Choosing a mean and a kernel
#
# **Does a stressor raise sadness, and is sadness smooth or jagged?**
#
# The *mean* is what everyone shares: trends, daily rhythms, and the effects of events. The *kernel* is how each person
# departs from it. Start with a generous mean, so that the kernel need not absorb what it leaves out.
#
# Different kernels are not nested, so no test compares them. Cross-validation does: it predicts persons whom the model
# has not seen, and gives each difference a standard error.

# %%
import matplotlib.pyplot as plt

import semlgp

data = semlgp.example_data("diary")
mean = "sad ~ stressor + time + fourier(1, period=1)"
kernels = ["random(1)", "gp(exp)", "gp(se) + random(1)", "gp(exp) + random(1)"]
print(semlgp.cross_validate({kernel: f"{mean} + {kernel}" for kernel in kernels}, data, folds=5))

# %% [markdown]
# The best model stands first. A difference of under two standard errors is no reason to prefer one. Here a model needs
# both a process and a level, and the shape of the process matters much less.
#
# That only ranks the models. The residual plot shows whether one is good enough. Points outside the band are lags at
# which the answers covary more, or less, than the model says, and the plot then names a term to try.

# %%
semlgp.fit(f"{mean} + random(1)", data, se="jackknife").plot("residuals")
generous = semlgp.fit(f"{mean} + gp(exp) + random(1)", data)
generous.plot("residuals")

# %% [markdown]
# Now trim the mean. These models are nested, so `anova()` tests each against the one above it.

# %%
event = semlgp.fit("sad ~ stressor + gp(exp) + random(1)", data)
flat = semlgp.fit("sad ~ gp(exp) + random(1)", data)
print(semlgp.anova(generous=generous, event=event, flat=flat))
plt.show()

# %% [markdown]
# Dropping the trend and the daily rhythm costs little. Dropping the stressor costs a great deal.
#
# ## Exercise
#
# Some people meet more stressors than others. Is the effect one *within* persons (I am sadder when I meet one), or
# *between* them (those who meet many are sadder)?
#
# ### Solution

# %%
split = semlgp.fit("sad ~ within(stressor) + between(stressor) + gp(exp) + random(1)", data)
print(split.table(parameters=["sad~within(stressor)", "sad~between(stressor)"]))

# %% [markdown]
# The effect within persons is clear. That between persons rests on 80 means, so its interval is far wider.
