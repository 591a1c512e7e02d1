"""The synthetic scene behind the sample clip, with its true background and masks."""

from parking_lot.camera import HEIGHT, WIDTH
from parking_lot.scene import FPS, FRAME_COUNT, PARKED_AT_SECONDS, ParkingLot, Shot

__all__ = ["FPS", "FRAME_COUNT", "HEIGHT", "PARKED_AT_SECONDS", "WIDTH", "ParkingLot", "Shot"]
