"""The refiner's tuned constants, each with its reason."""

from math import inf
from typing import NamedTuple


class Stage(NamedTuple):
    """One try at repairing a mask."""

    slack: float  # Of the full margin around each notch.
    reach: float  # Of the directions that the mask serves, in sites to each side.
    loss_db: float  # The sidelobes that it may give up, beyond what `quick_loss_db` allows.
    evaluations: int


def quick_loss_db(table_db: float) -> float:
    """From the table's own level. The same few flips cost lower sidelobes more decibels."""
    return min(max((-table_db - 19) / 3, 1.0), 2.0)


# One notch nearly always comes in the first stage. A harder demand first loses its margins, which
# widen what has to be notched; then some sidelobes; and in the end all that it takes.
STAGES = (
    Stage(1.0, 1.5, 0.0, 500),
    Stage(0.6, 1.0, 0.0, 500),
    Stage(0.35, 0.5, 0.0, 1200),
    Stage(0.3, 0.5, 1.0, 3000),
    Stage(0.1, 0.5, 3.0, 6000),
    Stage(0.05, 0.5, inf, 12_000),
)
LAST_STAGE = len(STAGES) - 1
HARD_STAGE = 3  # From here on a site waits for those that are quicker to solve.
SPOILT_DB = 4.0  # A mask so far over the table's level is a worse start than the table's own.
COVER_STAGES = (0, 2, 3)  # For each round over the scan range.
QUICK = 40  # Evaluations. After so easy a repair, the next one may ask for more.

# A notch is solved an eighth of a lobe wider to each side, which costs about 0.1 dB of sidelobes.
# Reports of a jammer wander by tenths of a degree whatever the aperture, so there are bounds.
MARGIN_LOBES = 1 / 8
MARGIN_DEG = (0.3, 1.0)
MOST_MARGIN_LOBES = 1.0
LEAD_S = 0.5  # A drifting notch is also solved where it will be after this long,
MOST_LEAD = 3.0  # up to so many margins ahead.
RENEW_AT = 0.4  # A mask is renewed when a notch has no more than this of its margin and lead left.
DRIFT_MEMORY_S = 0.15  # Over which its rate is averaged: a report or two.

TRACK_GATE = 0.06  # In (u, v): how far from where it was expected a target is still itself.
MAX_TRACKS = 64
TRACK_LOST_S = 2.0
AHEAD_S = 0.25  # Several repairs' time, even on a large array.
MAX_AHEAD = 6  # Sites for each target.
# The beam and the targets come first for so long, on 256 elements. From then on they get so many
# times the time of the listed sites that wait.
CHASE_S, CHASE_SHARE = 0.02, 2.0
OFTEN = 3  # Visits, after which an unprepared direction is kept solved.
MAX_VISITED = 4096

# When nothing presses, each kind of work gets this share of the time.
SHARES = {"hard": 8.0, "cover": 4.0, "rest": 2.0, "polish": 1.0}
TURN_S = 0.005
HASTE = 6  # Work that does not press goes in steps so much shorter, to make way for orders.
FRESH_S = 0.3  # Most of a polish's gain comes this soon; the resting beam's share ends there.
# Time without a gain after which a site is left alone, for 256 elements.
PATIENCE_AT_REST_S, PATIENCE_S = 3.0, 0.3
GAIN_DB = 0.01  # Less is not worth a switch of the manifold.
OPEN_ATTEMPTS = 24  # One that is closed starts again from its best mask.
SHAKEN = 0.5  # Of the pairs of elements, when the locator wants another mask.
SHAKEN_RING = 0.02  # Of the aperture: how alike a pair's distances from the middle are.
VARY_EVERY_S = 0.012  # About one for each dwell, which leaves most of the time for other work.
SPARE_SHARE = 0.75  # Of the store, for covering the scan range.
