"""Spikes per second from dF/F, by a small network that was fitted to recordings with an electrode."""
