"""The output `patched`: the input with only its moving things replaced. Start at `patcher.py`.

`holes.py` finds what to replace, `light.py` and `grain.py` make the background fit in, and `writer.py` stores
the frames.
"""
