"""Registration and traces of frames as they arrive, one at a time. Start reading at ``engine.Engine``."""
