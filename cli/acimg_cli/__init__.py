"""The ``acimg`` command: a thin shell over the library."""
