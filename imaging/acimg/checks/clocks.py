"""Is the frame rate known, and do the clocks of the frames and of the trials agree?"""

from collections.abc import Iterator

import numpy as np

from acimg.base.numerics import Array
from acimg.base.origins import ASSUMED, GIVEN
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding, with_frames

_DOUBTFUL_RATE = "frame-rate-doubtful"
_LISTED_PAUSES = 5
_SAME_ONSETS = 0.2  # s; more than a stimulus computer is late by


def frame_rate(fs: float, origin: str, stamped_fs: float | None, frames: int) -> Iterator[Finding]:
    """``stamped_fs`` is the rate of the file's timestamps, if it has any."""
    if origin == ASSUMED:
        yield finding(
            "frame-rate-assumed",
            f"The file states no frame rate, so {fs:g} Hz is assumed. If that is wrong, so are all times and "
            "rates: run again with --fs.",
            fs,
        )
    if stamped_fs is None or (apart := abs(frames / fs - frames / stamped_fs)) * fs < 1:
        return
    if origin == GIVEN:
        yield finding(
            "timestamps-overruled",
            f"The frame rate given, {fs:g} Hz, was used for all times, but the file's timestamps run at "
            f"{stamped_fs:.6g} Hz. By the last frame the two clocks are {apart:.3g} s apart. To keep the "
            "timestamps, leave out --fs.",
            apart,
        )
    else:
        yield finding(
            "frame-rate-nominal",
            f"The header states {fs:.6g} Hz, but the timestamps run at {stamped_fs:.6g} Hz, which makes "
            f"{apart:.3g} s by the last frame. All times follow the timestamps. Use them, and not the "
            "frame's number divided by the frame rate.",
            apart,
        )


def rate_told_to(program: str, fs: float) -> Finding:
    text = f"The frame rate, {fs:g} Hz, is the one that {program} was told. If that is wrong, give --fs."
    return finding(_DOUBTFUL_RATE, text, fs)


def rate_of_playback(fs: float) -> Finding:
    text = f"The frame rate, {fs:g} Hz, is ImageJ's playback speed. Pass --fs if the recording's differs."
    return finding(_DOUBTFUL_RATE, text, fs)


def rate_of_imaging_plane(fs: float) -> Finding:
    text = f"The traces state no rate, so the imaging plane's {fs:g} Hz is used. If that is wrong, give --fs."
    return finding(_DOUBTFUL_RATE, text, fs)


def rate_of_one_layer() -> Finding:
    text = "The file's time step is taken to be that of one layer. If it is that of a volume, give --fs."
    return finding(_DOUBTFUL_RATE, text)


def rate_is_upper_bound() -> Finding:
    return finding(
        _DOUBTFUL_RATE,
        "ThorImage did not stream this series, so its frame rate is an upper bound. Pass --fs if you know "
        "it.",
    )


def rate_contradicted(stated_fs: float, stamped_fs: float) -> Finding:
    return finding(
        _DOUBTFUL_RATE,
        f"The header's settings give {stated_fs:.4g} Hz, but the timestamps give {stamped_fs:.4g} Hz, which "
        "is used. If the planes or channels were misread, give --planes or --channels. If the clock is "
        "wrong, give --fs.",
        stamped_fs,
    )


def clock_restarts(frame: int) -> Finding:
    return finding(
        "clock-restarts",
        f"The file's clock starts again at frame {frame}. What follows is treated as a new block, but the "
        "length of the pause is unknown, so times are right only within each block.",
        frame,
    )


def unstated_pauses(frames: Array) -> Iterator[Finding]:
    """``frames`` has the first frame of each file before which the traces show a pause."""
    if len(frames):
        found = finding(
            "pauses-between-files",
            f"The traces jump at {count(len(frames), 'join')} between files, so the recording seems to pause "
            f"before frame{'s' * (len(frames) > 1)} {listed(frames.tolist(), _LISTED_PAUSES)}. No baseline "
            "or rate is computed across such a gap. The files do not state how long it lasts, so all times "
            "after it are too early. Give the onsets of trials in frames (onset_frame), and not in seconds.",
            len(frames),
        )
        yield with_frames(found, frames)


def frame_clock_miscounts(counts: str, spare_pulses: int) -> Finding:
    """``counts`` says how many pulses the clock has, and how many frames the recording has."""
    return finding(
        "frame-clock-miscounts",
        f"{counts}. They are paired from the start. If the difference arose earlier than the end, onsets are "
        "off.",
        spare_pulses,
    )


def frame_clock_repaired(name: str, glitches: int, strays: int, added: int, *, fits: bool) -> Finding:
    """``strays`` are whole pulses outside the scan. The clock ``fits`` if it now counts the frames."""
    repairs = [
        f"ignored {count(glitches, 'short or irregular pulse')} from glitches",
        f"ignored {count(strays, 'pulse')} outside the recorded frames",
        f"added {count(added, 'pulse')} where the clock's rhythm shows that frames are missing from it",
    ]
    done = [repair for repair, number in zip(repairs, (glitches, strays, added), strict=True) if number]
    return finding(
        "frame-clock-repaired",
        f"The frame clock in {name} was repaired: acimg {', and '.join(done)}."
        + " Its count now fits the recording's frames." * fits,
        glitches + strays + added,
    )


def frame_clock_irregular(name: str, pulses: int) -> Finding:
    return finding(
        "frame-clock-doubtful",
        f"The frame clock in {name} has {count(pulses, 'short or irregular pulse')}, but its count fits the "
        "frames only if all pulses count, so they do. If any is a glitch, later onsets are a frame late for "
        "each.",
        pulses,
    )


def several_pulses_per_frame(name: str, per_frame: int) -> Finding:
    return finding(
        "frame-clock-doubtful",
        f"The frame clock in {name} has {per_frame} pulses for each frame. That is right if each frame is "
        f"the average of {per_frame} scans, or one of {per_frame} planes. If it is not, the file belongs to "
        "another recording.",
        per_frame,
    )


def rate_of_frame_clock(name: str, clock_fs: float, fs: float) -> Finding:
    return finding(
        _DOUBTFUL_RATE,
        f"The frame clock in {name} runs at {clock_fs:.6g} Hz, but the recording's frame rate is {fs:.6g} "
        f"Hz. If the file belongs to this recording, run again with --fs {clock_fs:.6g}.",
        clock_fs,
    )


def trigger_repaired(trigger: str, name: str, spikes: int, dropouts: int) -> Finding:
    ignored = [
        count(number, noun)
        for number, noun in ((spikes, "very short pulse"), (dropouts, "dropout"))
        if number
    ]
    return finding(
        "trigger-glitches",
        f"The trigger {trigger} in {name} has glitches. With {' and '.join(ignored)} ignored, it has one "
        "pulse for each trial.",
        spikes + dropouts,
    )


def trigger_irregular(trigger: str, name: str, spikes: int) -> Finding:
    return finding(
        "trigger-glitches",
        f"The trigger {trigger} in {name} has as many pulses as there are trials, but that includes "
        f"{count(spikes, 'pulse')} as short as a glitch. If any is one, trials are paired with wrong pulses.",
        spikes,
    )


def trigger_against_table(name: str, table_s: Array, trigger_s: Array) -> Iterator[Finding]:
    """The two hold each trial's onset in seconds, on clocks that may differ in their start and speed."""
    if len(table_s) < 4 or not np.ptp(table_s):
        return
    fit = np.polynomial.Polynomial.fit(table_s, trigger_s, 1)
    if (apart := float(np.abs(trigger_s - fit(table_s)).max())) > _SAME_ONSETS:
        yield finding(
            "trigger-differs-from-table",
            f"The trigger's pulses are used as the onsets, but they are spaced differently from those in "
            f"{name}, by up to {apart:.2g} s. Check that the trigger marks the stimulus and not the start of "
            "its trial, and that each pulse has its own row.",
            apart,
        )


def sync_without_clock(name: str) -> Finding:
    return finding(
        "sync-start-assumed",
        f"No channel of {name} is named like a frame clock, so its first sample is taken to be the start of "
        "the first frame. If it is not, give --frame-clock or --time-offset.",
    )


def voltages_not_started_by_scan(name: str) -> Finding:
    return finding(
        "sync-start-assumed",
        f"By {name}, the scan did not start the voltage recording. It is placed by the times that the "
        "computer noted, which are less exact than a trigger. If onsets are early or late, give "
        "--time-offset.",
    )


def rows_without_onset(name: str, source: str, missing: int, trials: int) -> Finding:
    return finding(
        "rows-without-onset",
        f"In {name}, {source} has no time in {missing:,} of {count(trials, 'trial')}, because it never "
        f"started there. {'They are' if missing > 1 else 'That trial is'} left out.",
        missing,
    )


def state_entered_again(name: str, state: str, trials: int) -> Finding:
    return finding(
        "state-entered-again",
        f"In {name}, {state} came twice or more in {count(trials, 'trial')}. The onset of each trial is the "
        "first time.",
        trials,
    )


def frame_clock_pauses(name: str, frame: int) -> Finding:
    return finding(
        "frame-clock-pauses",
        f"The frame clock in {name} pauses after frame {frame}, where the recording's times do not. Onsets "
        "follow the clock, but traces were filtered across such pauses.",
        frame,
    )


def sync_channels_left_out(name: str, channels: list[str]) -> Finding:
    text = f"In {name}, {', '.join(channels)} differ in length from the frame clock, and were left out."
    return finding("sync-channels-left-out", text, len(channels))


def onsets(*, in_seconds: bool, fs_origin: str, lag: float, time_offset: float) -> Iterator[Finding]:
    """``lag`` is the time in seconds by which the population's response misses the onsets, or 0."""
    if in_seconds and fs_origin == ASSUMED:
        yield finding(
            "onsets-on-assumed-rate",
            "The onsets are in seconds, but the frame rate is assumed. Responses may be misplaced: give "
            "--fs.",
        )
    if lag:
        yield finding(
            "onsets-shifted",
            f"The population's response begins about {abs(lag):.2g} s {'before' if lag < 0 else 'after'} the "
            "onsets, so the table's clock may differ from the microscope's. If it does, correct it with "
            f"about --time-offset {round(lag + time_offset, 2):.10g}.",
            lag,
        )
