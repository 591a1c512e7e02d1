"""The default method: robust PCA on key frames, a fit on every frame, and a mask stage behind it."""
