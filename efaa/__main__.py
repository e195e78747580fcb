"""``python -m efaa`` is the ``efaa`` command."""

from efaa._cli import start

if __name__ == "__main__":
    start()
