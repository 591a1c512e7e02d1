"""The definition of each kernel, in torch. `records` explains the notation of their arguments."""
