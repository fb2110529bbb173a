"""Segmentation: from the registered, time-binned movie to weighted footprints.

Sizes within this stage are in pixels, relative to the ``diameter`` of a typical soma.
"""
