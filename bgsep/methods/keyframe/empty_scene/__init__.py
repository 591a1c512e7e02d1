"""Find the scene without the things in it.

`bootstrap.py` does so for the model's start, from the first seconds. For `--plate auto`, `opening.py` brings
frames from all over a recording to the view and light of the first, and `ground.py` takes the things out.
"""
