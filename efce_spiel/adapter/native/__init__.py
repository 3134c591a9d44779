"""An optional walker in C++, which is built on first need and runs in a child process."""
