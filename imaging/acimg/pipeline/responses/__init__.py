"""A result's trials, and the responses of its cells in them."""
