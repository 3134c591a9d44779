"""The `efce-spiel` command: flags in, text or JSON and an exit code out (see docs/command.md).

It imports only the public interface, `defaults`, `display` and `plots`.

`commands` lists the subcommands with their help, and `flags` and `arguments` read the command
line. Each subcommand is a module with `run(argument, flags) -> Answer`. `main` imports that module
only once the command line has passed its checks, so help and usage errors never wait for Numba.
"""
