"""Findings as JSON, and codes for the bare texts that versions 0.4 and 0.5 stored."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

from acimg.checks.finding import Finding, finding, warning_texts


class StoredFindings(TypedDict):
    warnings: list[str]  # for earlier releases, and for programs that read the JSON themselves
    findings: NotRequired[list[dict[str, Any]]]


def as_json(findings: Iterable[Finding]) -> StoredFindings:
    """Return the two entries under which a folder's JSON file keeps its findings."""
    kept = [found if math.isfinite(found.value or 0) else replace(found, value=None) for found in findings]
    return {"warnings": warning_texts(kept), "findings": [dict(vars(found)) for found in kept]}


def from_json(record: Mapping[str, Any]) -> list[Finding]:
    """Return the findings in a folder's JSON file, whichever release wrote it."""
    if "findings" in record:
        return [Finding(**entry) for entry in record["findings"]]
    return [recognised(text) for text in record.get("warnings", ())]


def recognised(text: str) -> Finding:
    """Return the finding that an earlier release meant by a text. The measured value is not recovered."""
    code = next((code for code, words in _OLD_WORDS.items() if re.search(words, text)), "unrecognised")
    plane = re.match(r"Plane (\d+): ", text)
    return replace(finding(code, text), plane=int(plane[1]) if plane else None)


# These describe texts that are on users' disks, so they stay as they are when a message is reworded.
# Texts that quote an error or another text come first, since what they quote may fit a later pattern.
_OLD_WORDS = {
    "alignment-refused": r" was refused\. ",
    "session-left-out": r"^Session \d+ is left out\. ",
    "not-placed": r"The cells have no place in the animal\.|Its animal is in no common frame\.",
    "settings-changed": r"^Settings differ from the earlier run",
    "result-replaced": r"^This result has replaced that of",
    "curation-set-aside": r"^The earlier curation does not apply",
    "table-column-as-text": r"so that whole column is kept as text",
    "edits-untraced": r"^After the last edits",
    "curation-damaged": r"The other decisions apply",
    "decisions-not-carried": r"^The ROIs have changed since they were curated",
    "classifier-outdated": r"^The classifier judged earlier ROIs",
    "cells-in-several-planes": r"^The planes share cells",
    "frames-lost-within": r"How many is unknown",
    "file-cut-off": r" is cut off after | that were planned\.",
    "files-missing": r"that the header lists, .* cannot be found| could not be read, starting with",
    "file-numbers-skip": r"The numbering skips before",
    "file-names-unlike": r"Files with unlike names were joined",
    "frames-unused": r"went unused\.|Only the .*that all have are used",
    "frames-averaged": r"frames of each slice per volume",
    "layout-doubtful": r"labels its \d+ steps as slices|has fast z on, but|planned frames\. Check --channels",
    "depths-mixed": r"apart in depth, but are read as one plane",
    "frames-alternate": r"Consecutive frames alternate between",
    "scan-fields-joined": r"ScanImage's ROIs differ in|The ROIs that ScanImage lists|ScanImage's list of",
    "planes-renumbered": r"Only suite2p's planes",
    "frame-rate-assumed": r"The file states no frame rate",
    "frame-rate-doubtful": (
        r"is the one that \w+ was told|ImageJ's playback speed|but the timestamps give|The file's time step"
        r"|did not stream this series|The traces state no rate"
    ),
    "setting-differs-from-file": r"given, \S+, was used, but the file states",
    "clock-restarts": r"The file's clock starts again",
    "pixel-size-estimated": r"The file states no pixel size\. |Its pixel size is estimated",
    "pixel-size-assumed": r"The file states no pixel size, |No pixel_size was|Its pixel size is assumed",
    "pixel-size-uncalibrated": r"objectiveResolution has its stock value",
    "pixels-oblong": r"The somata look oblong|They are treated as squares",
    "somata-misshapen": r"times as high as wide, the somata are",
    "soma-size-unexpected": r"The somata are \S+ pixels wide",
    "field-partly-lit": r"of the frame gets light|get no light and were not searched|are NaN, as after an",
    "channel-assumed": r"is assumed to hold the calcium indicator",
    "dark-level-assumed": r"does not reveal the pixel value of darkness",
    "dark-level-doubtful": r"The dark level used is",
    "ripple": r"The frames carry a ripple",
    "brightness-steps": r"The brightness steps between files",
    "frames-left-out": r" were left out \(",
    "not-registered": r"The frames were not registered, but",
    "frames-featureless": r"The frames share no structure",
    "frames-distorted": r"Frames are distorted by motion",
    "axial-drift": r"The tissue's look changes during",
    "blocks-short": r"cut the recording into",
    "too-short-for-activity": r"too short to find cells by their activity",
    "rois-moved": r"The given ROIs were moved",
    "no-cells": r"No cells were found|No cell is left after",
    "no-free-neuropil": r"The ROIs leave no neuropil free",
    "baseline-low": r"is near or below zero once the neuropil",
    "baseline-rising": r" climbs, and is flagged",
    "cells-crowded": r"Neighbours almost cover",
    "dff-of-whole-light": r"CaImAn's dF/F is relative",
    "baseline-subtracted": r"The file's fluorescence rests near zero",
    "dff-too-large": r"too large for dF/F as a fraction",
    "traces-transposed": r"If that is the wrong way round",
    "stimuli-merged": r"The stimuli .* are taken to be one",
    "stimulus-column-guessed": r"has no column stimulus",
    "setting-without-effect": r"--first-frame changes nothing|No trial meets the condition",
    "sync-channels-left-out": r"differ in length from the frame clock",
    "frame-clock-miscounts": r"They are paired from the start",
    "frame-clock-pauses": r"pauses after frame \d+, where",
    "trials-outside": r"start outside (--frames|the recording)",
    "trials-unused": r"were attached to another recording|No trial is left that is neither",
    "onsets-on-assumed-rate": r"The onsets are in seconds, but the frame rate is assumed",
    "onsets-shifted": r"The population's response begins about",
    "focus-moves-with-trials": r"The focus seems to move with the trials",
    "baseline-window-short": r"Some stimuli are so long that",
    "no-coordinates": r"Its cells have no places",
    "cells-counted-twice": r"are the same recording, so its cells|lie at one place\.",
    "sessions-not-aligned": r"frames of reference, whose",
    "stimuli-left-out": r"trials in some session were left out of all|lacks these stimuli",
    "sessions-differ": r"The sessions cover different ranges|Only some sessions have blank trials",
    "few-trials-pooled": r"trials are used, of up to",
    "order-confounded": (
        r"Its values were shown in blocks|Its values always came in the same order|is one block of trials"
        r"|The trials are sorted by label"
    ),
    "drift-allowed-for": r"The mix of values of|Those were held out and shuffled whole",
    "too-few-tuned-cells": r"tuned cells that a gradient needs",
    "preferences-at-limit": r"prefer the lowest or highest value",
    "slope-between-fields": r"A slope differs from zero by its interval",
    "no-cluster-kept": r"branches was kept",
    "clusters-unstable": r"do not return in held-out trials",
    "cluster-of-one-session": r"come from one session",
    "tree-from-sample": r"The tree was built from",
    "responses-noisy": r"of the responses' variance is noise",
    "responses-cut-off": r"The trials follow so closely",
    "scale-unexpected": r"shows the field \S+ as high|times its stated size",
    "landmarks-apart": r"µm apart after the fit",
    "mirrored": r"fits as the target's mirror image|Some fields are mirrored",
    "signal-sign": r"have the sign of \w+ imaging|look like those of \w+ imaging",
    "areas-guessed": r"Which spot is A1|The three strongest were named",
    "no-areas": r"and not the three of A1|No patch of one field sign",
    "map-implausible": r"map jumps between the ends|movies give a delay of",
    "trials-lack-frames": r"lack frames, and are left out",
    "alignment-outdated": r"The maps have changed since",
}
