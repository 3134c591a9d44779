"""The `efce-spiel` command, built on the public interface alone (see docs/command.md).

Each subcommand is a module with `run(argument, flags) -> Answer`. `main` imports it only once the
command line has passed its checks, so that help and usage errors never wait for Numba.
"""
