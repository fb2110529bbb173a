"""What a classifier sees of a result's ROIs."""

from acimg.analysis.roi_features import RoiFeatures, roi_features
from acimg.base.records import concatenate
from acimg.store.results import Plane, Stored


def features_of(stored: Stored) -> RoiFeatures:
    """Return the classifier's features of a result's ROIs, over all planes."""

    def of(plane: Plane) -> RoiFeatures:
        images = (
            plane.registration.mean_image - stored.settings.dark_level,
            plane.segmentation.covariance_image,
        )
        return roi_features(plane.rois, plane.footprints, plane.traces, *images, stored.settings.fs)

    return concatenate([of(plane) for plane in stored.planes])
