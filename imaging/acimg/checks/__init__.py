"""Checks of acimg's assumptions. All that acimg says against a user's data is worded here.

Each module covers one family of assumptions, with functions from measured values to ``Finding`` records.
``codes.toml`` gives each code its severity and its explanation.
"""
