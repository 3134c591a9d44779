"""Makes a device smaller, within an allowance."""
