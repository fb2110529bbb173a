"""Traces: from footprints and registered frames to dF/F and its deconvolution."""
