"""Registration: find where each frame lies relative to a template, and move it there.

A shift (y, x) says where the frame's content lies relative to the template, in pixels. A window
(top, bottom, left, right) is the rectangle of a frame that holds real pixels, ends excluded.
"""
