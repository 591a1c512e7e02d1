"""Videos, stills and clips that a run writes."""
