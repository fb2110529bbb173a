"""Follow a recording until it ends, and then process it as usual."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path

from acimg.base.errors import AcimgError
from acimg.base.origins import ASSUMED
from acimg.base.settings_files import make_settings
from acimg.base.text import count
from acimg.checks import live
from acimg.formats.frame_lists import FEWEST_FRAMES
from acimg.formats.growing.follower import Follower
from acimg.formats.movies.layout import Hints
from acimg.formats.movies.recording import facts_of, select
from acimg.pipeline.live.engine import Update
from acimg.pipeline.run.origin import hints_of
from acimg.pipeline.run.plane_input import plane_inputs
from acimg.pipeline.run.provenance import ASSUMED_FS, start_provenance
from acimg.pipeline.run.request import Request
from acimg.pipeline.watching.beside import Beside
from acimg.pipeline.watching.earlier_day import EarlierDay
from acimg.pipeline.watching.finder import Volume
from acimg.pipeline.watching.state import WatchState
from acimg.pipeline.watching.stream import Stream
from acimg.store.live import LiveWriter
from acimg.store.manifest import CURATION, LOG
from acimg.store.results import Stored
from acimg.store.stage_files import open_store

_POLLS = 0.002, 0.05  # s between looks for a new frame, and between those once nothing has come for a while
_QUIET = 2.0  # s without a frame, after which the microscope seems to have stopped
_PAUSE_FRAMES = 3  # frame periods that never count as a pause
_BETWEEN_STATES = 0.1  # s
_BEHIND = 1.0  # s of waiting frames, and the time for which they must have waited, until the user is told
_AGAIN = 60.0  # s before that is said again


@dataclass(frozen=True)
class Following:
    """What a watch is asked for, beside the run of ``process`` at its end."""

    path: Path
    folder: Path
    idle: float
    like: Path | None
    frame_size: tuple[int, int] | None
    on_frame: Callable[[Update], object] | None


class Watch:
    """One watch. ``state`` and ``stop`` are for any thread."""

    def __init__(self, following: Following, request: Request, process: Callable[[Request], Stored]) -> None:
        self._following, self._request, self._process = following, request, process
        self._stopped = threading.Event()
        self._future: Future[Stored] | None = None
        self._channels: tuple[int, int | None] = 0, None  # the functional and the structural one
        self._in_time = self._said_behind = -math.inf  # when it last was in time, and said that it was not
        self.state = WatchState(folder=following.folder)

    def start(self) -> Future[Stored]:
        """Run the watch in another thread, unless it runs already, and return the future of its result."""
        if self._future is None:
            future = self._future = Future()

            def run() -> None:
                try:
                    future.set_result(self.run())
                except BaseException as error:
                    future.set_exception(error)

            threading.Thread(target=run, daemon=True).start()
        return self._future

    def stop(self) -> None:
        """Stop following. The result is then made from the frames that are on the disk."""
        self._stopped.set()

    def run(self) -> Stored:
        """Follow the recording until it is idle, stopped or interrupted, and return the ordinary result."""
        request = self._follow()
        self.state = replace(self.state, phase="processing", lag_s=0.0)
        stored = self._process(request)
        self.state = replace(self.state, phase="done")
        return stored

    def _follow(self) -> Request:
        """Return the request for the run at the end."""
        following, given = self._following, self._request.given
        if (following.folder / CURATION / LOG).exists() and not given.replace:
            raise AcimgError(
                f"{following.folder} holds a curated result. Choose another --out, or add --replace to set "
                "its curation aside."
            )
        # The stack is only closed, so that an error of on_frame is not taken for one of the folder.
        with contextlib.closing(contextlib.ExitStack()) as stack:
            stack.enter_context(open_store(following.folder))
            beside = Beside()
            stack.callback(beside.close)
            earlier = EarlierDay(following.like, given) if following.like else None
            shape = earlier.layout if earlier else None
            shape = (1, 1, *following.frame_size) if following.frame_size else shape
            follower = Follower(following.path, hints=Hints(**hints_of(given)), shape=shape)
            self._wait_for_frames(follower)
            stream = self._stream(follower, earlier, beside)
            try:
                if growing := self._measure(follower, stream):
                    stream.tell(live.ended_early())
            finally:
                beside.close()
                stream.close()
                self.state = stream.described(self.state)
        movie, values = follower.for_process()
        values |= {"frames": given.frames} if given.frames else {}
        given = make_settings(given.model_dump(exclude_unset=True) | values)
        return replace(self._request, movie=movie, given=given, growing=growing)

    def _wait_for_frames(self, follower: Follower) -> None:
        """Wait until the recording has enough frames for a result. Before the first, the wait has no end."""
        arrived, last_arrival, path = 0, time.monotonic(), self._following.path
        while (there := follower.poll()) < FEWEST_FRAMES:
            if there > arrived:
                arrived, last_arrival = there, time.monotonic()
            if arrived and time.monotonic() - last_arrival > max(self._following.idle, _QUIET):
                raise AcimgError(
                    f"The recording in {path} has stopped after {count(arrived, 'frame')}, which is too few "
                    "for a result. If it only pauses there, raise --idle."
                )
            if self._stopped.wait(_POLLS[1]):
                raise AcimgError(f"No recording has arrived in {path}, so there is no result.")

    def _stream(self, follower: Follower, earlier: EarlierDay | None, beside: Beside) -> Stream:
        """Return the stream for the recording that has begun. Settings that do not fit it are refused now."""
        recording, given = follower.recording(), self._request.given
        select(recording, 0, given.channel)
        # The frames that these settings name may not have arrived. They apply to the result alone.
        given = given.model_copy(update=dict.fromkeys(("frames", "detect_frames", "bad_frames")))
        known = start_provenance(given, facts_of(recording), recording.planes, recording.channels)
        assumed = known.origins["fs"] == ASSUMED
        known = earlier.completed(known, stated_fs=not assumed) if earlier else known
        planes = plane_inputs(recording, "", known, slice(0, recording.frames))
        self._channels = known.settings.channel, known.settings.structural_channel
        writer = LiveWriter(self._following.folder)
        stream = Stream(known, planes, self._volume(follower, 0), earlier, writer, beside)
        if assumed:
            inherited = not math.isclose(known.fs, ASSUMED_FS, rel_tol=0.01)
            stream.tell(
                live.rate_of_earlier_day(known.fs, ASSUMED_FS)
                if inherited
                else live.frame_rate_assumed(known.fs)
            )
        return stream

    def _volume(self, follower: Follower, frame: int) -> Volume:
        pixels, (functional, structural) = follower.read(frame), self._channels
        return Volume(pixels[:, functional], None if structural is None else pixels[:, structural])

    def _measure(self, follower: Follower, stream: Stream) -> bool:
        """Measure each frame as it comes. Return whether the microscope may still be writing at the end."""
        on_frame, pause = self._following.on_frame, _PAUSE_FRAMES / stream.fs
        arrived, last_arrival, described, ending = 0, time.monotonic(), 0.0, False
        self._in_time = last_arrival
        with contextlib.suppress(KeyboardInterrupt):
            while not self._stopped.is_set():
                try:
                    there = follower.poll(last=ending)
                    volume = self._volume(follower, stream.frames) if stream.frames < there else None
                except AcimgError as error:
                    stream.tell(live.recording_lost(error))
                    break
                if there > arrived and not ending:
                    arrived, last_arrival = there, time.monotonic()
                lag, quiet = max(there - stream.frames - 1, 0) / stream.fs, time.monotonic() - last_arrival
                if volume:
                    stream.push(volume, lag, on_frame)
                elif ending:
                    break
                else:
                    ending = quiet > max(self._following.idle, pause)
                    time.sleep(_POLLS[quiet > max(_QUIET, pause)])
                stream.take_over()
                if (now := time.monotonic()) - described > _BETWEEN_STATES:
                    self._judge_lag(stream, lag, now)
                    stream.tell_once(follower.doubts)
                    stream.reread_trials(self._request.trial_frame)
                    described, self.state = now, stream.described(replace(self.state, lag_s=lag))
        return not ending and time.monotonic() - last_arrival < max(_QUIET, pause)

    def _judge_lag(self, stream: Stream, lag: float, now: float) -> None:
        """Say so if frames keep waiting, but not if the microscope only writes them in bursts."""
        if lag <= _BEHIND:
            self._in_time = now
        elif now - self._in_time > _BEHIND and now - self._said_behind > _AGAIN:
            self._said_behind = now
            stream.tell(live.behind(stream.frames / stream.fs, lag))
