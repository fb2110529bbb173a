"""Find dendrites, axons and spines.

``pieces`` searches one tile. ``joining`` and ``spines`` turn the pieces of all tiles into the field's ROIs.
"""
