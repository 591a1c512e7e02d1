"""Read and write video. `opening.py` chooses a `Source` for an input, and `sinks.py` holds the writers.

Nothing here imports torch or a method.
"""
