import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sigmm_utils as sm
from sigmm_utils.studies.claims import Claim, judge
from sigmm_utils.studies.intervals import pooled, with_interval
from sigmm_utils.studies.verdicts import claims_table, overall_verdict, summary_table, tally

GAP = Claim("A beats B", "A less B", [0.9, 1.0, 1.1], above=0, unstated="the | step\nsize")


def test_the_interval_is_students():
    sample = np.random.default_rng(0).normal(size=7)
    assert pooled(sample).interval == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )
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
    assert with_interval([100.0]) == "100 (one seed)"
    assert Claim("", "", [sm.Estimate(100.0, 0.1)], above=0).verdict == "undecided"


@pytest.mark.parametrize("values", [[], [1, math.nan]])
def test_a_claim_that_cannot_be_judged_is_refused(values):
    with pytest.raises(ValueError, match="values"):
        Claim("", "", values, above=0)


def test_only_the_papers_setting_gets_a_verdict():
    def verdict(market, quick=False, **options):
        return judge([GAP], market, quick=quick, **options)[0]["verdict"]

    assert verdict(sm.Market(tick=0.01)) == verdict(sm.Market(sm.Hawkes())) == "holds"
    assert verdict(sm.Market(), quick=True) == "holds (quick run)"
    assert "do not apply" in verdict(sm.Market(fill_decay=0.3))
    assert "do not apply" in verdict(sm.Market(), level=2)


@pytest.mark.parametrize(
    ("market", "options", "respect"),
    [
        (sm.Market(tick=5), {}, "tick"),
        (sm.Market(sm.Hawkes(), tick=0.02), {}, "tick"),
        (sm.Market(), {"requote_interval": 2.0}, "way of quoting"),
        (sm.Market(), {"letters": ["price"]}, "signature"),
        (sm.Market(), {"memory": "auto"}, "signature"),
    ],
)
def test_another_tick_or_clock_gets_no_verdict(market, options, respect):
    (row,) = judge([GAP], market, quick=False, **options)
    assert row["verdict"] == f"another {respect}: the paper's numbers do not apply"


def test_a_verdict_that_seems_to_contradict_its_interval_has_its_reason():
    rows = judge([replace(GAP, above=-2, below=2)], sm.Market())
    assert "| holds: the gap is real, but small" in claims_table(rows)
    assert "| **holds** | the gap is real" in summary_table(rows)
    assert not replace(GAP, above=-math.inf, below=2).reason
    rows = judge([replace(GAP, setup="here"), replace(GAP, above=5, setup="there")], sm.Market())
    assert "| it holds here |" in summary_table(rows)
    unsure = replace(GAP, above=float(np.mean(GAP.values)), setup="here")
    rows = judge([unsure, replace(GAP, above=5, setup="there")], sm.Market())
    assert "| here: undecided; there: does not hold |" in summary_table(rows)


def test_the_seeds_that_an_undecided_claim_asks_for_would_decide_it():
    values = stats.zscore(np.arange(5.0), ddof=1) + 0.2
    needed = int(Claim("", "", values, above=0).reason.split()[4])
    for seeds, verdict in (needed + 5, "holds"), (needed - 10, "undecided"):
        assert Claim("", "", stats.zscore(np.arange(seeds), ddof=1) + 0.2, 0).verdict == verdict


@pytest.mark.parametrize(("gap", "verdict"), [(1e-13, "holds"), (1e-6, "does not hold")])
def test_an_identity_needs_no_seeds_and_no_market(gap, verdict):
    identity = Claim("", "The gap", [gap], below=1e-9, exact=True)
    (row,) = judge([identity], None, quick=False)
    assert (row["measure"], row["verdict"]) == ("The gap", verdict)


HOLDS, FAILS, OPEN = GAP, replace(GAP, above=5), replace(GAP, above=1)


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([HOLDS, HOLDS], [], "holds"),
        ([HOLDS, FAILS], [], "does not hold"),
        ([HOLDS, OPEN], [], "undecided"),
        ([FAILS], [OPEN, FAILS], "does not hold"),
        ([OPEN], [FAILS], "undecided"),
        ([HOLDS], [FAILS], "depends on the set-up"),
        ([OPEN], [HOLDS], "depends on the set-up"),
    ],
)
@pytest.mark.parametrize("quick", [False, True])
def test_a_statement_needs_all_its_rows_in_each_set_up(first, second, verdict, quick):
    claims = [*first, *(replace(claim, setup="another") for claim in second)]
    rows = judge(claims, sm.Market(), quick=quick)
    assert overall_verdict(rows) == verdict
    assert tally(rows) == f'1 "{verdict}"'
    table = claims_table(rows)
    assert f"| A beats B: **{verdict}** |" in table
    assert table.count("A beats B") == table.count("step size") == 1


def test_another_market_is_mentioned_once():
    rows = judge([GAP, FAILS, replace(GAP, says="C")], sm.Market(horizon=60), quick=False)
    table = claims_table(rows)
    assert table.count("do not apply") == 1
    assert table.count("1.00 [0.75, 1.25]") == 3
    assert tally(rows).startswith("no verdict")
