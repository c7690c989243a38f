"""The `svdeblur` command. Commands import the numerical modules only once they run."""

from .app import main as main
