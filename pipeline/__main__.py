"""`python -m pipeline` is the `dyninc` command."""

from dyninc.packages import claim
from pipeline import cli

claim()
cli.main()
