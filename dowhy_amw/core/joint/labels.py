"""A shrunken effect for each label of a large factor. See "Each row's effect" in docs/method.md."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from dowhy_amw.core.arrays import Floats, Ints, determines
from dowhy_amw.core.joint.noise import Noise
from dowhy_amw.core.joint.priors import scale_prior
from dowhy_amw.core.joint.settings import JointSettings
from dowhy_amw.core.sample import Sample


@dataclass(frozen=True, eq=False)
class LabelEffects:
    """The posterior of what each label adds to the effect, in units of the noise.

    The last label is a spare one, which stands for any that the fitted rows lack.
    """

    mean: Floats
    variance: Floats

    def at(self, label: Ints) -> tuple[Floats, Floats]:
        """Return the mean and the variance for some rows' labels."""
        position = label.clip(max=len(self.mean) - 1)
        return self.mean[position], self.variance[position]

    def covariance_of_totals(self, label: Ints, weights: Floats) -> Floats:
        """Return the covariance of sums over some rows, with weights of shape (q, rows)."""
        position = label.clip(max=len(self.mean) - 1)
        by_label = np.array([np.bincount(position, row, len(self.mean)) for row in weights])
        return (by_label * self.variance) @ by_label.T


def fit_label_effects(
    sample: Sample,
    label: Ints,
    column: Floats,
    residuals: Floats,
    noise: Noise,
    noise_variance: float,
    settings: JointSettings,
) -> LabelEffects:
    """Regress the residuals on a column within each label, with a normal prior on the slopes.

    The prior's scale is averaged over, and may be zero.
    """
    size = label.max() + 2
    weights = noise.weights
    label_weights = np.bincount(label, weights, size).clip(min=1e-300)
    centred = column - (np.bincount(label, weights * column, size) / label_weights)[label]
    decorrelated = centred
    # Where a label lies within one cluster, the cluster's effect is the label's own.
    is_nested = sample.cluster is not None and determines(label, sample.cluster)
    if noise.clusters is not None and not is_nested:
        decorrelated = centred - noise.clusters.intercepts(weights * centred)
    information = np.bincount(label, weights * decorrelated * centred, size).clip(min=0)
    moments = np.bincount(label, weights * decorrelated * residuals, size)

    scales, prior = scale_prior(settings)
    prior_variances = np.append(scales, 0.0)[:, None] ** 2
    variances = prior_variances / (1 + information * prior_variances)
    # Without noise the effects are known, and rounding must not pass for evidence.
    evidence = moments**2 * variances / (noise_variance or np.inf)
    log_likelihood = (evidence - np.log1p(information * prior_variances)).sum(axis=1) / 2
    chances = softmax(np.log(np.append(prior, 1.0)) + log_likelihood)
    means = variances * moments
    mean = chances @ means
    return LabelEffects(mean, chances @ (noise_variance * variances + (means - mean) ** 2))
