# %% [markdown]
# # 10. From a raw export to a Word report
#
# **Did students' stress fall during the first two weeks of a lockdown?**
#
# These are real data. Fried, Papanikolaou and Epskamp (2022, doi:10.1177/21677026211017839) prompted students four
# times a day in March 2020, and share their data under CC BY 4.0. Download `clean_ema.csv` from <https://osf.io/mvdpe>,
# and put it in the folder where you run this lesson.
#
# The file needs no cleaning. `ID` is the person, and `Response` the time of the answer, in several time zones. Missed
# prompts are rows without answers.

# %%
import matplotlib.pyplot as plt

import semlgp

export = "clean_ema.csv"
columns = {"id": "ID", "time": "Response"}
words = {"Q1": "tense", "Q2": "irritable", "Q3": "worry", "Q4": "nervous"}
overview = semlgp.describe(export, items=list(words), **columns)
print(overview)
overview.plot()
overview.to_docx("description.docx")

# %% [markdown]
# The four stress items run from 1 to 5, and about half of the answers are 1. So they are ordinal. A third of the
# variance lies between persons, so the model needs levels, for the latent variable and for each item. EP is quick
# enough to explore with.

# %%
items = "stress =~ Q1 + Q2 + Q3 + Q4; Q1 + Q2 + Q3 + Q4 ~ random(1); "
options = columns | {"ordered": True, "estimator": "ep"}
flat = semlgp.fit(items + "stress ~ gp(exp) + random(1)", export, **options)
trend = semlgp.fit(items + "stress ~ time + gp(exp) + random(1)", export, **options)
comparison = semlgp.anova(flat=flat, trend=trend)
print(comparison)
comparison.to_docx("comparison.docx")

# %% [markdown]
# There is a trend. Now write the table and the report. `labels` puts your own words in place of the file's. The report
# has the model, the data, the tables, the figures, every warning, and a paragraph on the method to cite.

# %%
table = trend.table(labels=words)
print(table)
table.to_docx("table.docx")
trend.report("report.docx", title="Stress in a lockdown")
trend.plot("mean")
plt.show()

# %% [markdown]
# Before you publish, fit the final models again without `estimator="ep"`, which uses the exact likelihood.
#
# ## Exercise
#
# The model gives all students the same trend. Do they differ in it, and does that change the conclusion?
#
# ### Solution

# %%
own = semlgp.fit(items + "stress ~ time + gp(exp) + random(1 + time)", export, **options)
print(own.table(parameters=["stress~time", "stress~~var(time)"], digits=3))

# %% [markdown]
# They do differ. The average trend stays, because the default standard errors had already allowed for such differences.
