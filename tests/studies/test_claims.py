import math

import numpy as np
import pytest
from scipy import stats

import sigmm_utils as sm
from sigmm_utils.batch import Report
from sigmm_utils.batch.ledger import write_ledger
from sigmm_utils.studies.claims import Claim, interval, judge, with_interval

GAP = Claim("A beats B", "A less B", [0.9, 1.0, 1.1], above=0, unstated="the | step\nsize")


def test_the_interval_is_students():
    sample = np.random.default_rng(0).normal(size=7)
    assert interval(sample) == pytest.approx(stats.ttest_1samp(sample, 0).confidence_interval())
    assert with_interval(GAP.values) == "1.00 [0.75, 1.25]"


@pytest.mark.parametrize(
    ("bounds", "verdict"),
    [
        ({"above": 0.7}, "holds"),
        ({"above": 0.8}, "undecided"),
        ({"above": 1.2}, "undecided"),
        ({"above": 1.3}, "does not hold"),
        ({"below": 0.7}, "does not hold"),
        ({"above": 0.5, "below": 1.5}, "holds"),
        ({"above": 0.9, "below": 1.1}, "undecided"),
    ],
)
def test_the_verdict_follows_from_the_interval(bounds, verdict):
    assert Claim("", "", GAP.values, **bounds).verdict == verdict


def test_one_seed_decides_nothing():
    assert Claim("", "", [100.0], above=0).verdict == "undecided"
    assert with_interval([100.0]) == "100.00 (one seed)"


@pytest.mark.parametrize(
    ("values", "bounds", "name"),
    [([], {"above": 0}, "values"), ([1, math.nan], {"above": 0}, "values"), ([1], {}, "above")],
)
def test_a_claim_that_cannot_be_judged_is_refused(values, bounds, name):
    with pytest.raises(ValueError, match=name):
        Claim("", "", values, **bounds)


def test_only_the_papers_setting_gets_a_verdict():
    def verdict(market, quick=False, **options):
        return judge([GAP], market, quick=quick, **options)[0]["verdict"]

    assert verdict(sm.Market(tick=0.01)) == verdict(sm.Market(sm.Hawkes())) == "holds"
    assert verdict(sm.Market(), quick=True) == "holds (quick run)"
    assert "do not apply" in verdict(sm.Market(fill_decay=0.3))
    assert "do not apply" in verdict(sm.Market(), level=2)


def test_the_ledger_gathers_every_notebook(tmp_path):
    figures = tmp_path / "figures"
    assert write_ledger(figures) is None
    for name, horizon in [("second", 600.0), ("first", 300.0)]:
        report = Report(name, {"output_dir": str(tmp_path), "horizon": horizon})
        report.attach("claims", judge([GAP], sm.Market(horizon=horizon), quick=False))
        report.finish()
    Report("silent", {"output_dir": str(tmp_path)}).finish()
    (figures / "someone_elses.json").write_text("[1, 2]")

    ledger = write_ledger(figures).read_text(encoding="utf-8")
    first, second = (line for line in ledger.splitlines() if line.startswith("| A beats B"))
    assert first.endswith(r"in first | 1.00 [0.75, 1.25] | above 0 | holds | the \| step size |")
    assert "do not apply" in second
    assert "horizon=600.0" in ledger
    assert "silent" not in ledger
