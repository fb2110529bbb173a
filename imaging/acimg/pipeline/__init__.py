"""The pipeline joins the stages to Dask and to the disk."""
