"""Trial tables and synchronisation recordings, as people save them. See docs/trials.md."""
