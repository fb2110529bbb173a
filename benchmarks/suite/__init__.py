"""A simulator that shares no code with acimg, and the scorers. Each file is a script of its own."""
