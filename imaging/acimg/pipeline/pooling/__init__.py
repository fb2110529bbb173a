"""Several sessions taken together, for the commands that analyse more than one result."""
