"""Can a few atoms tell two conditions apart in trials that they were not fitted on?"""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import atomdec as ad
from atomdec.sklearn import AtomAmplitudes

# For your own: X = epochs and y = epochs.events[:, 2], with no sfreq or tmin.
scene = ad.simulate.six_sources(n_trials=40)
y = np.arange(40) % 2
X = scene.signals.data - 0.6 * y[:, None, None] * scene.clean  # every other response is weaker

atoms = AtomAmplitudes(5, n_components=8, n_atoms=2, sfreq=500, tmin=-0.3)
scores = cross_val_score(make_pipeline(atoms, LinearDiscriminantAnalysis()), X, y, cv=4)
print(f"Accuracy: {scores.mean():.2f}")
