import threading

import pytest

from efaa._base.progress import ProgressBar, progress_bar


def test_ctrl_c_while_the_bar_is_drawn_blocks_no_other_thread(monkeypatch):
    monkeypatch.setattr(ProgressBar, "_lock", threading.RLock())  # so that a failure here hangs no later test
    draw, interrupts = ProgressBar.display, [KeyboardInterrupt]

    def interrupted_once(bar, *arguments, **options):
        if threading.current_thread() is threading.main_thread() and interrupts:
            raise interrupts.pop()
        return draw(bar, *arguments, **options)

    with progress_bar(True, "working", total=1) as bar:
        monkeypatch.setattr(ProgressBar, "display", interrupted_once)
        with pytest.raises(KeyboardInterrupt):
            bar.refresh()
        other = threading.Thread(target=bar.refresh, daemon=True)  # as the clock and the workers do
        other.start()
        other.join(10)
        blocked = other.is_alive()
        if blocked:
            ProgressBar.get_lock().release()  # or leaving the block would wait for the clock for ever
    assert not blocked


@pytest.mark.filterwarnings("error")
def test_shares_that_round_to_more_than_the_total_draw_no_warning():
    with progress_bar(True, "working", total=1) as bar:
        for _ in range(9):  # their sum is 1.0000000000000002
            bar.update(1 / 9)
        bar.refresh()
    assert bar.n == 1
