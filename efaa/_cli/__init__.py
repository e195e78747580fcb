"""The ``efaa`` command."""

from efaa._cli.program import start as start
