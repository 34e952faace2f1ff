"""What Algorithm 1 earns to the letter, for the table in docs/theory.md."""

import sigmm_utils as sm
from sigmm_utils.studies.intervals import markdown_table
from sigmm_utils.theory.continuous import continuous_rewards
from sigmm_utils.theory.literal import train_literal

EPISODES = 10_000
HEADER = ["Flow", "Horizon", "Seeds 0, 1 and 2 (%)", "Standard error"]


def line(market: sm.Market) -> list[str]:
    runs, best = (train_literal(market, seed=seed) for seed in range(3)), sm.solve(market).value
    shares = [
        sm.Estimate.of(continuous_rewards(market, run.ask, run.bid, EPISODES, 100 + n) * 100 / best)
        for n, run in enumerate(runs)
    ]
    means, error = (f"{share.mean:.1f}" for share in shares), max(share.stderr for share in shares)
    return [type(market.flow).__name__, f"{market.horizon:g} s", ", ".join(means), f"{error:.2f}"]


if __name__ == "__main__":
    markets = sm.Market(horizon=60), sm.Market(), sm.Market(sm.Hawkes(), horizon=60)
    print(markdown_table(HEADER, map(line, markets)))
