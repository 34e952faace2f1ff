"""What a policy would have earned against recorded orders, and where it came from."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sigmm_utils._support import checks
from sigmm_utils._support.views import html_view
from sigmm_utils.market import ASK, Floats
from sigmm_utils.policy import Policy
from sigmm_utils.simulation.evaluation import Estimate
from sigmm_utils.ticks.replay.matching import Offer, Venue, play
from sigmm_utils.ticks.tape import Ticks

MAX_EPISODES = 100_000
MARKOUT_DELAYS = (0.0, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 60.0)


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """Money is in units of price, for a maker who trades one unit at a time.

    `episodes` has a row each: `profit`, which is the sum of `spread` (fills against the mid),
    `inventory` (∫Q dS), `closing` (crossing the spread to end flat) and `fees`; then `fills` and
    `exposure` (∫Q²dt). `offers` has the maker's quote as each order met it. `markouts` has the
    mid's mean move in the maker's favour, by the seconds since a fill.
    """

    episodes: pd.DataFrame
    offers: pd.DataFrame
    markouts: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """The mean of each column over episodes, and its standard error."""
        columns = self.episodes.drop(columns="start")
        estimates = [Estimate.of(columns[name].to_numpy()) for name in columns]
        return pd.DataFrame(estimates, columns.columns)

    @property
    def profit(self) -> Estimate:
        return Estimate.of(self.episodes["profit"].to_numpy())

    def __repr__(self) -> str:
        return f"Replay of {len(self.episodes):,} episodes\n{self.summary.to_string()}"

    def _repr_html_(self) -> str:
        meanings = {
            "profit": "in price units: the sum of the next four",
            "spread": "earned on fills, against the mid at the time",
            "inventory": "gained on inventory as the mid moved",
            "closing": "from crossing the spread to end flat",
            "fees": "rebates less fees",
            "fills": "units traded",
            "exposure": "inventory squared, integrated over seconds",
        }
        facts = [
            (name, Estimate(*row), meanings.get(name, ""))
            for name, *row in self.summary.itertuples()
        ]
        markouts = {
            "seconds after a fill": self.markouts.index,
            "move in the maker's favour": [Estimate(*row) for row in self.markouts.to_numpy()],
        }
        title = f"Replay of {len(self.episodes):,} episodes: mean ± standard error of one episode"
        return html_view(title, facts, details={"Markouts: the mid's move after a fill": markouts})


def replay(
    ticks: Ticks,
    policy: Policy,
    *,
    tick: float | None = None,
    fee: float = 0.0,
    latency: float = 0.0,
    queue: Literal["back", "front"] = "back",
) -> Replay:
    """Play `policy` from flat in each whole horizon of `ticks`.

    Its quotes follow the mid, `latency` seconds late, on the nearest `tick` (the data's, unless
    given) that does not cross the market. At the `queue`'s back, a quote fills only when an order
    trades through its price; at the front, at its price too. `fee` is paid on each unit traded,
    and a rebate is negative. The orders do not react to the maker, as real ones would.
    """
    checks.instance("ticks", ticks, Ticks)
    horizon = checks.instance("policy", policy, Policy).horizon
    fee = checks.finite("fee", fee)
    venue = Venue(
        checks.positive("tick", ticks.tick if tick is None else tick),
        checks.between("latency", latency, 0, horizon),
        checks.one_of("queue", queue, ("back", "front")),
    )
    starts = _starts(ticks, horizon)
    met = [list(play(ticks, policy, start, venue)) for start in starts.tolist()]
    offers = pd.DataFrame([offer for episode in met for offer in episode], columns=Offer._fields)
    offers = offers.astype({"time": float, "price": float, "mid": float, "filled": bool})
    offers.insert(0, "episode", np.repeat(np.arange(len(met)), [len(episode) for episode in met]))
    fills = offers[offers["filled"]].assign(
        bought=lambda fill: np.where(fill["side"] == ASK, -1, 1)
    )
    offers["side"] = np.where(offers["side"] == ASK, "ask", "bid")
    episodes = _account(ticks, fills, starts, starts + horizon, fee)
    return Replay(episodes, offers, _markouts(ticks, fills))


def _starts(ticks: Ticks, horizon: float) -> Floats:
    lengths = ticks.sessions[:, 1] - ticks.sessions[:, 0]
    counts = lengths // horizon
    if not 1 <= counts.sum() <= MAX_EPISODES:
        raise ValueError(
            f"{ticks.name}: a replay needs 1 to {MAX_EPISODES:,} episodes, and the policy's "
            f"horizon of {horizon:g} s gives {counts.sum():,.0f}; the longest session has "
            f"{lengths.max():,.0f} s"
        )
    sessions = zip(ticks.sessions[:, 0], counts, strict=True)
    return np.concatenate([start + horizon * np.arange(count) for start, count in sessions])


def _account(
    ticks: Ticks, fills: pd.DataFrame, starts: Floats, ends: Floats, fee: float
) -> pd.DataFrame:
    episode, bought = fills["episode"].to_numpy(), fills["bought"].to_numpy()

    def total(values: pd.Series | np.ndarray) -> np.ndarray:
        return np.bincount(episode, values, len(starts))

    bid, ask = ticks.touch(ends)
    held = fills.groupby("episode")["bought"].cumsum()
    left, count = np.abs(total(bought)), total(np.abs(bought))
    parts = {
        "spread": total(bought * (fills["mid"] - fills["price"])),
        "inventory": total(bought * (((bid + ask) / 2)[episode] - fills["mid"])),
        "closing": -left * (ask - bid) / 2,
        "fees": -fee * count - max(fee, 0) * left,  # closing takes liquidity, and earns no rebate
    }
    exposure = total((held**2 - (held - bought) ** 2) * (ends[episode] - fills["time"]))
    profit = sum(parts.values())
    return (
        pd.DataFrame(
            {"start": starts, "profit": profit, **parts, "fills": count, "exposure": exposure}
        )
        + 0.0
    )


def _markouts(ticks: Ticks, fills: pd.DataFrame) -> pd.DataFrame:
    """The error treats episodes as independent, not fills: a burst of fills shares one move."""
    time = fills["time"].to_numpy()
    session_end = ticks.sessions[np.searchsorted(ticks.sessions[:, 0], time, "right") - 1, 1]
    rows = []
    for delay in MARKOUT_DELAYS:
        moves = fills["bought"] * (ticks.mid(np.minimum(time + delay, session_end)) - fills["mid"])
        surprises = (moves - moves.mean()).groupby(fills["episode"]).sum().to_numpy()
        error = (
            Estimate.of(surprises).stderr * len(surprises) / len(moves) if len(moves) else np.nan
        )
        rows.append(Estimate(moves.mean(), error))
    return pd.DataFrame(rows, pd.Index(MARKOUT_DELAYS, name="delay"))
