"""The paper's mathematics on plain torch tensors. Nothing here knows of video."""
