"""`python -m vessel` is the `vessel` command."""

from vessel.cli.main import main

main()
