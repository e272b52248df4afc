import base64

import numpy as np
import pytest

pytest.importorskip("plotly")

from kf_ros.offline.evaluation.report import packing
from kf_ros.offline.evaluation.report.packing import Series


def decoded(column):
    return np.frombuffer(base64.b64decode(column["base64"]), "<f4").astype(float) + column["offset"]


def test_long_series_share_the_budget_and_short_ones_stay_whole():
    t = np.arange(400_000.0)
    series = [Series("long", "line", t, np.sin(t))] * 3 + [Series("path", "line", t, t, t)]
    series.append(Series("short", "line", t[:100], t[:100]))
    most = packing.points_for_each(series)
    packed = [packing.packed(one, most) for one in series]
    numbers = sum(len(decoded(one[name])) for one in packed for name in "txy" if name in one)
    assert packing.BUDGET / 2 < numbers <= packing.BUDGET
    assert decoded(packed[-1]["y"]).tolist() == t[:100].tolist()


def test_thinning_keeps_spikes_gaps_and_millimetres():
    y = np.full(100_000, 5e6)
    y[[12_345, 54_321, 77_777]] += (0.003, -7.0, np.nan)
    packed = packing.packed(Series("a", "line", np.arange(1e5), y), 300)
    kept = dict(zip(decoded(packed["t"]), decoded(packed["y"]) - 5e6, strict=True))
    assert len(kept) <= 300
    assert (kept[12_345], kept[54_321]) == pytest.approx((0.003, -7.0), abs=1e-6)
    assert np.isnan(kept[77_777])
