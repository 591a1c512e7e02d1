"""The methods that bgsep is compared with. docs/baselines.md gives their settings and departures."""
