"""Do lying wheels leave a real recording further from its fixes than no wheels do?"""

from __future__ import annotations

from functools import partial

import numpy as np

from bench.campaign_faults import KINDS, QUANTITIES, Fault, inject
from bench.campaign_scoring import estimate
from bench.campaign_trials import Stretch, parameters, sound_data
from bench.recordings import distances
from kf_ros.errors import InputError
from kf_ros.offline.outages import rms
from kf_ros.offline.parallel import Workers

ALLOWED = 1.2
_AFTERMATH = 15.0  # s after the lie that count with it
# A stretch, when the wheels lie, and the size of a step, ramp or noise: about its speed's spread.
_CASES = (
    (Stretch("husky", "wheeled", 0, 180), 100.0, 160.0, 1.0),
    (Stretch("comma", "wheeled", 0, 60), 25.0, 45.0, 3.0),
)
_SIZES = {"scale": 1.5, "late": 1.0}


def report(pool: Workers) -> bool:
    """Print a row for each kind of lie. False if a run failed."""
    print(
        f"\n{'Lying wheels: m from the fixes':32}{'rms':>7}{'worst':>7}   over that without wheels"
    )
    for stretch, onset, end, size in _CASES:
        lies = {k: Fault("wheel", k, onset, end, _SIZES.get(k, size)) for k in KINDS}
        runs = {"no wheels": ((), None), "sound wheels": (("wheel",), None)}
        runs |= {kind: (("wheel",), fault) for kind, fault in lies.items()}
        tasks = [partial(_off_the_fixes, stretch, onset, end, *run) for run in runs.values()]
        results = pool.run(tasks)
        if failure := next((r for r in results if isinstance(r, InputError)), None):
            print(f"{stretch.recording}: {failure}")
            return False
        for label, result in zip(runs, results, strict=True):
            ratios = np.divide(result, results[0])
            mark = f"  over {ALLOWED}" if label in lies and ratios.max() > ALLOWED else ""
            figures = "".join(f"{value:7.2f}" for value in (*result, *ratios))
            print(f"{stretch.recording + ' ' + label:32}{figures}{mark}", flush=True)
    return True


def _off_the_fixes(
    stretch: Stretch, onset: float, end: float, aids: tuple[str, ...], fault: Fault | None
) -> tuple[float, float]:
    sensors = ("imu", "gnss", *aids)
    events, origin = sound_data(stretch, sensors)
    given = parameters(stretch, sensors) | {"datum": origin}
    rows = estimate(inject(events, fault, origin) if fault else events, given).rows
    fixes = [m for _, name, m in events if name == "gnss" and m.status >= 0]
    t = np.array([fix.stamp for fix in fixes])
    distance = distances(rows, t, QUANTITIES["gnss"].read(fixes, origin)[:, :2])
    since = t - events[0][0]
    distance = distance[(since >= onset) & (since < end + _AFTERMATH) & np.isfinite(distance)]
    return rms(distance), float(distance.max())
