"""The methods that bgsep is compared with, each behind `separation.protocol.Method`."""
