"""Are the widefield maps of an animal plausible, and are its areas named rightly?"""

from collections.abc import Iterator

from acimg.base.text import count
from acimg.checks.finding import Finding, finding

_DELAYS = {"intrinsic": (0.5, 8.0), "fluorescence": (-1.5, 2.5)}  # s that are to be expected
_BAR_ADVICE = "Check --fs, --period, --sweep, --start and --signal."


def sign_of_signal(used: str, evident: str | None) -> Iterator[Finding]:
    """Both are "intrinsic" or "fluorescence". ``evident`` is None if the responses do not tell."""
    if evident not in (None, used):
        yield finding(
            "signal-sign",
            f"The responses look like those of {evident} imaging. If they are, the maps are wrong: check "
            "--signal.",
        )


def trials_with_frames(used: int, listed: int) -> Iterator[Finding]:
    if lost := listed - used:
        yield finding(
            "trials-lack-frames", f"{lost:,} of {count(listed, 'trial')} lack frames, and are left out.", lost
        )


def auditory_spots(spots: int, lowest_hz: float, *, oriented: bool) -> Iterator[Finding]:
    remedy = "give the landmarks with --landmarks"
    if spots < 3:
        yield finding(
            "no-areas",
            f"{lowest_hz:g} Hz gives {count(spots, 'spot')}, and not the three of A1, A2 and AAF, so there "
            f"are no areas. To have them, {remedy}.",
            spots,
        )
        return
    if spots > 3:
        text = f"{lowest_hz:g} Hz gives {spots} spots. The three strongest were named: if wrongly, {remedy}."
        yield finding("areas-guessed", text, spots)
    if not oriented:
        yield finding(
            "areas-guessed",
            "Which spot is A1, A2 and AAF is a guess from their layout and strength. Say how the head lies "
            "in the image with --anterior and --dorsal.",
        )


def torn_map(axis: str) -> Finding:
    return finding(
        "map-implausible",
        f"The {axis} map jumps between the ends of its range, or lies beyond them, so it is probably wrong. "
        f"{_BAR_ADVICE} If they are right, the delay is over half a cycle, and the bar must drift more "
        "slowly.",
    )


def delay(axis: str, signal: str, seconds: float, cycles_after_earliest: float) -> Iterator[Finding]:
    least, most = _DELAYS[signal]
    if not (least < seconds < most and 0.02 < cycles_after_earliest < 0.47):
        yield finding(
            "map-implausible",
            f"The {axis} movies give a delay of {seconds:.2g} s, which is odd for {signal} imaging or close "
            f"to half a cycle. The map may be wrong by half its range. {_BAR_ADVICE}",
            seconds,
        )


def visual_areas(areas: int) -> Iterator[Finding]:
    if not areas:
        yield finding(
            "no-areas", "No patch of one field sign is large enough for an area. Check --pixel-size."
        )
