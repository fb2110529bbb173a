"""The report: one page that works offline and says whether a session was good."""
