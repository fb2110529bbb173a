"""``acimg pupil``: the pupil and the motion of the face in a video."""
