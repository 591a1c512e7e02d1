"""Read and write video. `opening.py` chooses a `Source` for an input, and `writing/` holds the writers.

Nothing here imports torch or a method.
"""
