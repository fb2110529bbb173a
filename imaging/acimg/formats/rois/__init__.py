"""ROIs that were drawn or found elsewhere: ImageJ sets, label images and suite2p folders."""
