"""One model of each cell from all stimuli, events and signals, and what each of those alone explains."""
