"""The paper's experiments that need no video. Each demo has `FILES` and a `run` that writes them."""
