"""What the command prints and writes, and the code with which it exits."""
