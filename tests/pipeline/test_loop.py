import threading

import numpy as np
import pytest
from clips import BrightIsForeground, moving_square

from bgsep.frames import Frame
from bgsep.pipeline.job import Plan
from bgsep.pipeline.loop import QUEUE_FRAMES, each_separated, feed

IMAGES = moving_square(30)
ENDLESS = 10**9


class CountingSource:
    def __init__(self, length, before_frame=lambda number: None):
        self.length = length
        self.before_frame = before_frame
        self.read = 0
        self.open_passes = 0

    def frames(self):
        self.open_passes += 1
        try:
            for index in range(self.length):
                self.before_frame(index + 1)
                self.read += 1
                yield Frame(IMAGES[index % len(IMAGES)], index / 10)
        finally:
            self.open_passes -= 1


def separate_frames(source, method, write, overlap=True, **limits):
    return feed(each_separated(source, method, Plan(draws=True, overlaps=overlap), **limits), write, overlap)


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    assert [thread for thread in threading.enumerate() if thread.name.startswith("bgsep")] == []


def test_every_frame_is_written_in_order_with_its_own_result():
    written = []
    assert separate_frames(CountingSource(30), BrightIsForeground(), written.append)
    assert [item.number for item in written] == list(range(1, 31))
    np.testing.assert_array_equal([item.result.reconstruction for item in written], IMAGES)


def test_the_three_stages_overlap():
    all_busy = threading.Barrier(3, timeout=30)

    def meet_at(wanted):
        return lambda number: number == wanted and all_busy.wait()

    source, method = CountingSource(5, meet_at(3)), BrightIsForeground(before_frame=meet_at(2))
    assert separate_frames(source, method, lambda item: meet_at(1)(item.number))


def test_the_reader_stays_a_bounded_way_ahead_of_a_slow_writer():
    source, leads = CountingSource(60), []

    def write(item):
        threading.Event().wait(0.002)
        leads.append(source.read - item.number)

    separate_frames(source, BrightIsForeground(), write)
    assert max(leads) <= 2 * QUEUE_FRAMES


@pytest.mark.parametrize("length", [7, ENDLESS])
@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", ["reader", "method", "writer"])
def test_an_error_in_any_stage_ends_all_and_keeps_the_frames_before_it(failing, error, length):
    def fault_in(stage):
        def before_frame(number):
            if stage == failing and number == 7:
                raise error(stage)

        return before_frame

    def write(item):
        fault_in("writer")(item.number)
        written.append(item.number)

    source, written = CountingSource(length, fault_in("reader")), []
    with pytest.raises(error, match=failing):
        separate_frames(source, BrightIsForeground(before_frame=fault_in("method")), write)
    assert written == [1, 2, 3, 4, 5, 6]
    assert source.open_passes == 0


def test_stop_ends_the_loop_after_the_frame_in_hand():
    stop, written = threading.Event(), []
    method = BrightIsForeground(before_frame=lambda number: number == 9 and stop.set())
    assert not separate_frames(CountingSource(ENDLESS), method, written.append, stop=stop)
    assert len(written) == 9


@pytest.mark.parametrize(("wanted", "max_frames", "studied"), [(5, None, 5), (50, None, 20), (10, 3, 3)])
def test_reading_ahead_is_a_pass_of_its_own(wanted, max_frames, studied):
    source, method, written = CountingSource(20), BrightIsForeground(wanted), []
    assert separate_frames(source, method, written.append, max_frames=max_frames)
    np.testing.assert_array_equal(method.studied, IMAGES[:studied])
    np.testing.assert_array_equal([item.frame.image for item in written], IMAGES[: max_frames or 20])
    assert (source.read, source.open_passes) == (studied + len(written), 0)


def test_a_causal_method_is_not_asked_to_read_ahead():
    method = BrightIsForeground(read_ahead_frames=0)
    separate_frames(CountingSource(3), method, lambda item: None)
    assert method.studied is None


def test_stop_cuts_reading_ahead_short():
    stop, method = threading.Event(), BrightIsForeground(ENDLESS)
    source = CountingSource(ENDLESS, lambda number: number == 5 and stop.set())
    assert not separate_frames(source, method, lambda item: None, stop=stop)
    assert (method.studied, method.applied) == (None, 0)


def test_the_method_is_given_each_frames_time():
    method, times_s = BrightIsForeground(), []
    apply, method.apply = method.apply, lambda frame, time_s: times_s.append(time_s) or apply(frame)
    separate_frames(CountingSource(3), method, lambda item: None)
    assert times_s == [0, 0.1, 0.2]
