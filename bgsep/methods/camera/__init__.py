"""A camera that moves: noticing it, finding each frame's pose, and keeping a model on a canvas in the scene.

Start at `stabiliser.py`. Nothing here imports torch, so that OpenCV's methods can be aligned without it.
"""
