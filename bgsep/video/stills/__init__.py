"""Pictures that can be counted: stills, TIFF pages, animations and arrays."""
