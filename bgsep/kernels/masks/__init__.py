"""Passes over masks that are serial and touch little data. They run on the host, whatever the device."""
