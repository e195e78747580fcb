"""A task, which is the code that a reader starts from and the function that judges what they make of it."""

from collections.abc import Callable
from textwrap import dedent
from typing import NamedTuple

from answers._attempt import Attempt

Judge = Callable[[Attempt], None]


class Task(NamedTuple):
    starter: str
    judge: Judge


class Tasks(dict[str, Task]):
    """The tasks of one page, by their place on it."""

    def add(
        self, place: str, starter: str, needs: str = ""
    ) -> Callable[[Judge], Judge]:
        """A decorator that lists a judge, with its starter.

        ``needs`` names what the task takes and the browser lacks, such as "the library".
        """
        starter = dedent(starter).strip()
        if needs:
            advice = f"# This needs {needs}, so run it in a notebook.\n# Then enter what you found."
            starter = f"{advice}\n{starter}"

        def listed(judge: Judge) -> Judge:
            self[place] = Task(starter, judge)
            return judge

        return listed
