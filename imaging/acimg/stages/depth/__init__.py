"""The depth of each frame in a z-stack: ``slices`` prepares the stack, and ``gauge`` measures with it."""
