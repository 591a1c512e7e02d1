"""Several methods on the same frames, one after another: their times and scores, a video and a report."""
