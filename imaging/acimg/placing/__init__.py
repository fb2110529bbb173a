"""Fields on their animal's cortex, and animals in a common frame."""
