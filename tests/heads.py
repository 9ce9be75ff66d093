"""MNE's forward models on spheres, which need no anatomy."""

import numpy as np


def forward_model(mne, info, spacing=25.0):
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.09)
    space = mne.setup_volume_source_space(sphere=sphere, pos=spacing, exclude=20.0)
    return mne.make_forward_solution(info, None, space, sphere)


def cortical_forward(mne, info):
    """Two hemispheres of 42 points each, with normals that are not radial in the head."""
    from scipy.spatial import ConvexHull

    index = np.arange(42) + 0.5
    height, turn = 1 - index / 21, np.pi * (1 + 5**0.5) * index
    normals = np.c_[(np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)]).T, height]
    halves, frames = [], mne.io.constants.FIFF
    for side, kind in [
        (-1, frames.FIFFV_MNE_SURF_LEFT_HEMI),
        (1, frames.FIFFV_MNE_SURF_RIGHT_HEMI),
    ]:
        points = 0.028 * normals + (0.033 * side, 0, 0.06)
        half = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})[0]
        triangles = ConvexHull(points).simplices
        half.update(type="surf", id=kind, tris=triangles, ntri=len(triangles))
        halves.append(half | {"subject_his_id": "nobody", "patch_inds": None})
    sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.09)
    return mne.make_forward_solution(info, None, mne.SourceSpaces(halves), sphere)


def eeg_epochs(mne, signals):
    info = mne.create_info(list(signals.ch_names), signals.sfreq, "eeg").set_montage("biosemi64")
    epochs = mne.EpochsArray(signals.data.copy(), info, tmin=signals.tmin)
    return epochs.set_eeg_reference(projection=True)


def vectorview(mne, data_folder):
    """The four averages as trials, and their noise covariance."""
    averages = mne.read_evokeds(data_folder / "meg/test-ave.fif.gz")
    data = np.array([average.data for average in averages])
    epochs = mne.EpochsArray(data, averages[0].info, tmin=averages[0].times[0])
    return epochs.pick(["meg", "eeg"]), mne.read_cov(data_folder / "meg/test-cov.fif.gz")
