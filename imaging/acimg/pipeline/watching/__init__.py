"""Following a recording while it is written. Start reading at ``loop.Watch``."""
