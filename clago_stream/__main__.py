"""`python -m clago_stream` is the `clago` command."""

from clago_stream.cli.app import main

if __name__ == "__main__":
    main()
