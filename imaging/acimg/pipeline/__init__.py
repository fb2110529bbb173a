"""The science joined to the raw frames, to Dask and to the store. Commands share what is here."""
