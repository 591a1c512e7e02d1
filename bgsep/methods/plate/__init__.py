"""Find the empty scene in frames from all over a recording.

`scene.py` brings the frames to the view and light of the opening. `ground.py` then takes the things out,
starting from `guess.py` and judging by `blobs.py`.
"""
