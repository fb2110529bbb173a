"""One run of ``process`` or ``import``: its stages, their order, and the result that it writes."""
