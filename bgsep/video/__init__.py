"""Sources that give frames and sinks that take them. Nothing here knows torch or a method."""
