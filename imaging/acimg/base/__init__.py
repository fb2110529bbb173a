"""What every layer may use: errors, settings, numerics, geometry, footprints and threads."""
