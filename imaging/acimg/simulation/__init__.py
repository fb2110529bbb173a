"""Simulated recordings with known truth, for the sample data and the tests."""
