"""From the flags of a command to the arguments of the library. A flag that was left out is absent."""

from argparse import Namespace

from efaa._base import InputError, progress_bar, warn
from efaa._base.parsing import sizes
from efaa._cli import remark
from efaa._link.link import Channel
from efaa._link.matrices import power_spreads
from efaa._link.rayleigh import Rayleigh
from efaa._simulation.settings import call_with

NOTABLE_DB = 10  # powers that are ten times apart are worth a remark


def refuse(flags: Namespace, *names: str, reason: str) -> None:
    """Refuse any of these flags, which would mean nothing here."""
    for name in names:
        if name.strip("-").replace("-", "_") in flags:
            raise InputError(f"{name} {reason}")


def channel_of(flags: Namespace) -> Channel:
    """The channel that the flags describe."""
    if "channel" not in flags:
        refuse(flags, "--variable", "--axes", "--normalise", reason="applies only with --channel")
    if "antennas" in flags:
        (n_rx, n_tx), *more = sizes("--antennas", flags.antennas)
        if more:
            raise InputError(f"--antennas must be one size RXxTX, such as 64x32; got {flags.antennas!r}")
        return call_with(Rayleigh, vars(flags), n_rx=n_rx, n_tx=n_tx)

    refuse(flags, "--correlation", reason="applies only with --antennas")
    if "gaussian" in flags:
        return [[1]]
    from efaa._files.load import read_channel  # a Rayleigh channel need not wait for the readers to load

    with progress_bar(flags.progress, "reading"):
        reading = call_with(read_channel, vars(flags), path=flags.channel)
    remark(f"read {reading}")
    warn(*reading.doubts)
    users_db, draws_db = power_spreads(reading.channel)
    advice = "and the SNR refers to their mean. For equal powers, as with power control, give --normalise"
    if users_db >= NOTABLE_DB:  # equal streams make equal draws too
        remark(f"the users' powers are {users_db:.0f} dB apart in a typical draw, {advice} stream")
    elif draws_db >= NOTABLE_DB:
        remark(f"the draws' powers are spread over {draws_db:.0f} dB, {advice} draw")
    return reading.channel
