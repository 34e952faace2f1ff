"""What policies earn with order sizes and a first position, for the table in docs/results.md."""

from dataclasses import replace

import sigmm_utils as sm

MIX = {1: 0.6, 2: 0.3, 5: 0.1}
MARKETS = [
    {"order_sizes": MIX},
    {"order_sizes": {1: 0.9, 8: 0.1}},
    {"order_sizes": {3: 1}},
    {"initial_inventory": 8},
    {"order_sizes": MIX, "fill_cost": 1, "initial_inventory": 8, "terminal_penalty": 2},
    {"order_sizes": {1: 0.4, 3: 0.4, 4: 0.2}, "initial_inventory": -5},
    {"order_sizes": {2: 0.7, 6: 0.3}, "max_inventory": 20},
    {"order_sizes": MIX, "flow": sm.Hawkes()},
]
LEARNERS = {
    "Line": {"method": "natural", "level": 1, "audit": False},
    "Level 3": {"method": "natural", "level": 3, "audit": False},
    "Default": {},
    "Sig-REINFORCE": {"method": "reinforce", "recipe": "paper", "audit": False},
    "Sig-PPO": {"method": "ppo", "recipe": "paper", "audit": False},
}
EPISODES = 50_000


def row(changes: dict) -> list[str]:
    market = sm.Market(**changes)
    best = sm.solve(market)
    blind = sm.solve(replace(market, order_sizes={1: 1})).policy
    yardstick, cells, errors = sm.evaluate(market, best.policy, EPISODES), [], []
    for options in [None, *LEARNERS.values()]:
        try:
            policy = blind if options is None else sm.train(market, **options).policy
        except sm.DivergenceError:
            cells.append("diverged")
            continue
        gap, error = sm.compare(sm.evaluate(market, policy, EPISODES), yardstick)
        cells.append(f"{100 + 100 * gap / best.value:.1f}")
        errors.append(100 * error / best.value)
    return [str(changes), f"{best.value:.1f}", *cells, f"{max(errors):.2f}"]


if __name__ == "__main__":
    print("| Market | Optimum | Unit rule |", " | ".join(LEARNERS), "| Largest error |")
    for changes in MARKETS:
        print("|", " | ".join(row(changes)), "|", flush=True)
