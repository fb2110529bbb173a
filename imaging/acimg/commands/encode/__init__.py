"""``encode``: models of the responses to sounds."""
