"""What the model of a movie leaves unexplained, by time and line, by place, and by pixel.

The model is a template that moves, plus the light of activity, a dark level and photon noise.
See "Checking the model" in docs/methods.md.
"""
