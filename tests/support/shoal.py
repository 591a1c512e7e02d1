"""A made-up tank of small fish that touch and cross, and the score of a tracker against known places."""

from collections import Counter

import cv2
import numpy as np
from scipy.optimize import linear_sum_assignment

FPS = 30
FISH_LENGTH = 26


def swim(seed, frames, count=14, size=(400, 300)):
    """Yield each frame's mask and the fishes' centres. They swim in bursts, turn, and seek company."""
    random, size = np.random.default_rng(seed), np.array(size)
    place = random.uniform(0.1, 0.9, (count, 2)) * size
    heading, length = random.uniform(0, 2 * np.pi, count), FISH_LENGTH * random.uniform(0.85, 1.15, count)
    speed, turn = np.full(count, 2.0), np.zeros(count)
    for index in range(frames):
        apart = place[None] - place[:, None]
        distance = np.hypot(*apart.T) + 1e9 * np.eye(count)
        pull = apart[np.arange(count), distance.argmin(1)] / distance.min(1)[:, None]
        pull *= np.where(distance.min(1) > FISH_LENGTH, 0.04, -0.03)[:, None]
        pull += 0.02 * (np.maximum(35 - place, 0) - np.maximum(place - size + 35, 0))
        turn = 0.8 * turn + random.normal(0, 0.04, count)
        heading += turn + np.cos(heading) * pull[:, 1] - np.sin(heading) * pull[:, 0]
        speed = 0.92 * speed + 0.06 + (random.random(count) < 0.05) * random.uniform(1, 4, count)
        place = (place + speed[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])).clip(
            5, size - 5
        )
        mask = np.zeros(size[::-1], np.uint8)
        for fish in np.flatnonzero(random.random(count) > 0.01):  # Now and then the mask misses one.
            _draw(mask, place[fish], heading[fish], length[fish], index + fish, random.random() < 0.1)
        yield mask, place


def _draw(mask, place, heading, length, phase, is_broken):
    along = np.linspace(0.38, -0.62, 14)
    aside = 0.25 * (along - 0.38) ** 2 * np.sin(0.9 * phase + 4 * along)
    radii = np.interp(along, [-0.62, -0.2, 0.2, 0.38], [0.025, 0.07, 0.115, 0.07]) * length
    spine = complex(*place) + length * (along + 1j * aside) * np.exp(1j * heading)
    for joint, (point, radius) in enumerate(zip(spine, radii, strict=True)):
        if not (is_broken and joint in (8, 9, 10)):  # The thin root of the tail is lost.
            cv2.circle(
                mask, (round(point.real * 16), round(point.imag * 16)), round(radius * 16), 255, -1, 8, 4
            )


def share_on_main_track(truth, found, reach):
    """The share of the true places at which the thing's main track is the object found there.

    For each frame, `truth` has the things' places, NaN if out of sight; and `found` has tracks and their
    centroids. An object counts for one thing only, and a track is the main one of one thing only.
    """
    pairs, total = Counter(), 0
    for places, (tracks, centroids) in zip(truth, found, strict=True):
        things = np.flatnonzero(~np.isnan(places[:, 0]))
        total += len(things)
        distance = np.linalg.norm(places[things, None] - np.reshape(centroids, (1, -1, 2)), axis=2)
        for thing, seen in zip(*linear_sum_assignment(np.minimum(distance, reach)), strict=True):
            pairs[things[thing], tracks[seen]] += distance[thing, seen] < reach
    table = np.zeros(np.max(list(pairs), axis=0) + 1)
    for pair, count in pairs.items():
        table[pair] = count
    return table[linear_sum_assignment(table, maximize=True)].sum() / total


def match_greedily(masks, reach=FISH_LENGTH, memory=15, least_area=20):
    """The plain way: each blob takes the number of the nearest blob of the last few frames."""
    known, numbers = {}, 0
    for index, mask in enumerate(masks):
        _, _, stats, centres = cv2.connectedComponentsWithStats(mask)
        centres = centres[1:][stats[1:, cv2.CC_STAT_AREA] >= least_area]
        known = {track: last for track, last in known.items() if index - last[1] <= memory}
        pairs = [(np.hypot(*(c - last[0])), t, b) for t, last in known.items() for b, c in enumerate(centres)]
        tracks = [0] * len(centres)
        for distance, track, blob in sorted(pairs):
            if distance < reach and not tracks[blob] and track not in tracks:
                tracks[blob] = track
        for blob, centre in enumerate(centres):
            if not tracks[blob]:
                tracks[blob] = numbers = numbers + 1
            known[tracks[blob]] = centre, index
        yield tracks, centres
