"""A result's behaviour: attaching it, and cutting traces at its events."""
