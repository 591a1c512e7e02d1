"""Where the leader goes, and the shape to keep. A pose has a row (x, y) per robot, the leader's first."""

import math

import torch
from torch import Tensor

FOLLOWERS = 10
TURN_RATE = 0.06  # the paper's ω
STAR_INNER_RADIUS = (3 - math.sqrt(5)) / 2  # a regular pentagram's, over its outer radius


def spiral(steps: int) -> Tensor:
    """The leader's true positions (1 - k/K)²·(40 cos ωk, 30 sin ωk), for k = 0 to K."""
    k = torch.arange(steps + 1, dtype=torch.float64)
    ellipse = torch.stack([40 * torch.cos(TURN_RATE * k), 30 * torch.sin(TURN_RATE * k)], 1)
    return (1 - k[:, None] / steps) ** 2 * ellipse


def shape(progress: float) -> Tensor:
    """Followers around the leader: a unit decagon at a progress of 0, and a star at 1."""
    angles = math.pi / 2 + 2 * math.pi / FOLLOWERS * torch.arange(FOLLOWERS, dtype=torch.float64)
    radii = torch.ones_like(angles)
    radii[1::2] = 1 - progress * (1 - STAR_INNER_RADIUS)
    return torch.cat([angles.new_zeros(1, 2), torch.view_as_real(torch.polar(radii, angles))])


def constraint(base: Tensor) -> Tensor:
    """A, such that A·p = 0 just when the flattened pose p is `base` turned, scaled and shifted.

    With points as complex numbers, that is p_i - p_1 = r_i·(p_2 - p_1), for r_i = (s_i - s_1)/(s_2 - s_1).
    """
    points = torch.view_as_complex(base - base[0])
    ratios = (points[2:] / points[1])[:, None]
    rows = torch.cat([ratios - 1, -ratios, torch.eye(len(ratios))], 1)
    one, quarter_turn = base.new_tensor([[1, 0], [0, 1]]), base.new_tensor([[0, -1], [1, 0]])
    return torch.kron(rows.real, one) + torch.kron(rows.imag, quarter_turn)
