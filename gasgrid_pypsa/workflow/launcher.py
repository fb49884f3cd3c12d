"""Snakemake's command line, in the interpreter that runs this module."""

import shlex
import sys

from snakemake.cli import main

if __name__ == "__main__":
    # Snakemake puts this path into the shell command of a script unquoted, which fails if it has a space.
    if sys.platform != "win32":
        sys.executable = shlex.quote(sys.executable)
    main()
