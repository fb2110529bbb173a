"""Cells and their traces, as other programs left them."""
