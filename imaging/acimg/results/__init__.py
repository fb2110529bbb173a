"""The result folder: writing it stage by stage, and reading it back. See docs/results.md."""
