"""Which of two views the frames read ahead take for the empty scene."""

import numpy as np
import pytest

from bgsep.methods.keyframe.empty_scene.bootstrap import _without_idlers


@pytest.mark.parametrize(("seen", "hidden", "stays"), [(4, 0, False), (4, 19, False), (23, 0, True)])
def test_a_thing_stays_in_the_start_only_if_far_more_frames_show_it_than_not(seen, hidden, stays):
    pictures = np.zeros((1 + seen + hidden, 3, 60, 60), np.float32)
    pictures[0, 0, 15:45, 15:45], pictures[1:, 0, 15:45, 15:45] = 10, 100
    shown = np.ones((len(pictures), 60, 60), bool)
    shown[1 + seen :] = False  # a moving camera looks elsewhere, and the median stands in for its view
    estimate = _without_idlers(pictures[1].copy(), pictures, shown, np.full((60, 60), 16, np.float32))
    assert estimate[0, 30, 30] == (100 if stays else 10)
