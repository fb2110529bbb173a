"""Other people's files: movies, pictures, ROIs and tables. See docs/formats.md."""
