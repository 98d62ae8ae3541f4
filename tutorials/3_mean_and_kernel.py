# %% [markdown]
# # 3. Choosing a mean and a kernel
#
# **Does tiredness follow the clock, and is it smooth or jagged?**
#
# The *mean* is what everyone shares. The *kernel* is how each person departs from it. We simulate the data, so we
# know the answer: a daily rhythm, no trend, a jagged (`exp`) process, and stable differences between persons.

# %%
import matplotlib.pyplot as plt

import semlgp

truth = """
    tired ~ 3*1 + fourier(1, period=1) + 0.2*sin1 + 0.6*cos1
    tired ~ gp(exp, variance=0.6, lengthscale=0.8) + random(1)
    tired ~~ 0.2*tired + 0.4*var(1)
"""
data = semlgp.simulate(truth, semlgp.design(80, days=14, per_day=6, hours=(7, 23), missed=0.15))

# %% [markdown]
# Start with a generous mean, so that the kernel does not have to absorb what it leaves out. Different kernels are not
# nested, so compare them by BIC.

# %%
mean = "tired ~ time + fourier(2, period=1)"
kernels = ["gp(se)", "gp(exp)", "gp(se) + random(1)", "gp(matern32) + random(1)", "gp(exp) + random(1)"]
fits = {kernel: semlgp.fit(f"{mean} + {kernel}", data) for kernel in kernels}
for kernel, fit in fits.items():
    print(f"{kernel:26} BIC {fit.fit_measures()['bic']:.1f}")

# %% [markdown]
# The true kernel has the lowest BIC. But BIC only ranks models; the residual plot shows whether one is good enough.
# Points outside the band are lags at which the data covary more, or less, than the model says. `gp(se)` alone
# misses the long lags, because it has nothing that lasts.
#
# BIC also takes persons to be alike, so on real data it makes small differences look large. Cross-validation predicts
# persons whom the model has not seen, and gives each difference a standard error.

# %%
print(semlgp.cross_validate({kernel: f"{mean} + {kernel}" for kernel in kernels[2:]}, data, folds=5))
fits["gp(se)"].plot("residuals")
fits["gp(exp) + random(1)"].plot("residuals")

# %% [markdown]
# Now trim the mean. These models are nested, so likelihood-ratio tests apply.

# %%
daily = semlgp.fit("tired ~ fourier(1, period=1) + gp(exp) + random(1)", data)
flat = semlgp.fit("tired ~ gp(exp) + random(1)", data)
print(semlgp.anova(generous=fits["gp(exp) + random(1)"], daily=daily, flat=flat))
daily.plot("mean")
plt.show()

# %% [markdown]
# Dropping the trend and the second harmonic (`daily`) costs little. Dropping the daily rhythm (`flat`) costs a great
# deal.
#
# ## Exercise
#
# `fourier()` gives everyone the same rhythm. Add `gp(periodic, variance=0.3, lengthscale=1, period=1)` to the truth,
# so that each person also has their own. Can BIC tell, from 14 days?
