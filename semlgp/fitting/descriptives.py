"""What a fit keeps of its data."""

import numpy as np

from ..data.fingerprints import fingerprints
from ..engine.starts.sample_moments import SampleMoments
from ..engine.starts.start import Start
from ..results.fitted import Descriptives
from ..results.moments import process_means
from .binding import BoundModel


def describe_sample(bound: BoundModel, start: Start, free: np.ndarray) -> Descriptives:
    model, panel = bound.model, bound.panel
    layout, sample, groups = model.layout, start.sample, range(model.table.group_count)
    rows = [sample.row_group == group for group in groups] if len(groups) > 1 else [slice(None)]
    root = start.moments.root
    if layout.basis.moves:
        root = SampleMoments(layout, sample, layout.basis.of_sample(sample, model.table.theta(free)), len(groups)).root
    parts = model.columns(
        [column.part(of_covariates=True) for column in layout.basis.columns], panel.time, panel.covariates
    )
    parts = parts * layout.basis.faded_events(sample, model.table.theta(free)) if sample.events else parts
    responses, others = fingerprints(panel, model.coding)
    return Descriptives(
        fingerprint=responses,
        column_fingerprints=others,
        persons=np.bincount(sample.group),
        occasions=np.bincount(sample.group, sample.counts).astype(int),
        time_range=np.array([sample.time.min(), sample.time.max()]),
        gap=start.schedule.gap,
        span=start.schedule.span,
        mean_time=np.array([sample.time[own].mean() for own in rows]),
        basis_root=root,
        covariate_means=np.array([parts[own].mean(axis=0) for own in rows]),
        link_means=np.array([sample.kernel_covariates[sample.group == group].mean(axis=0) for group in groups]),
        process_means=process_means(layout, model.table.theta(free), sample),
    )
