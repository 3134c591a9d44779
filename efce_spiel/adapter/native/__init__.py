"""An optional walker in C++, which is compiled on first use and called through ctypes."""
