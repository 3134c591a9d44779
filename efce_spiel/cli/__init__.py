"""The `efce-spiel` command: flags in, text or JSON and an exit code out (see docs/command.md).

It imports only the public interface, `defaults`, `display` and `plots`.

`parsing` reads the command line. Each of the `subcommands` is a module with `run(argument, flags)
-> Answer`, which `output` prints. `main` imports that module only once the command line has passed
its checks, so help and usage errors never wait for Numba.
"""
