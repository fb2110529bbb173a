"""Reading: from the files that a microscope wrote to a lazy :class:`Recording`."""
