"""Price models, ours and a user's, against their closed forms."""

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import sigmm_utils as sm

SWITCHING = sm.SwitchingVolatility(volatilities=(1, 8), durations=(120, 40))


class Drifting(sm.PriceModel):
    def paths(self, times, episodes, rng):
        steps = rng.normal(size=(episodes, len(times))) * np.sqrt(np.diff(times, prepend=0))
        return 100 + 0.5 * times + 2 * steps.cumsum(axis=1)


class Returning(sm.PriceModel):
    def __init__(self, make):
        self.make = make

    def paths(self, times, episodes, rng):
        return self.make(np.zeros((episodes, len(times))))


def agrees(sample, truth):
    mean, stderr = sm.Estimate.of(np.asarray(sample, dtype=float))
    return abs(mean - truth) < 4 * stderr


def test_a_users_price_earns_the_gain_on_inventory_less_its_quadratic_variation(linear_rule):
    """Under constant quotes, Q is a difference of two Poisson counts."""
    market = sm.Market(sm.Poisson((0.3, 0.9)), Drifting(), horizon=20, max_inventory=100)
    sales, purchases = np.array([0.3, 0.9]) * np.exp(-0.2 * 4)
    growth, fills = purchases - sales, purchases + sales
    gain, exposure = 0.5 * growth * 20**2 / 2, fills * 20**2 / 2 + growth**2 * 20**3 / 3
    score = sm.evaluate(market, linear_rule(market, 4, 0), 10_000)
    assert agrees(score.rewards, fills * 20 * 4 + gain - 0.05 * 2**2 * exposure)
    assert (score.realised == score.rewards).all()
    assert market.variance == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("price", [sm.Bachelier(), sm.HiddenTrend(), SWITCHING, Drifting()])
def test_the_realised_reward_has_the_rewards_mean(price, linear_rule):
    market = sm.Market(sm.Poisson((0.3, 0.9)), price, horizon=20)
    score = sm.evaluate(market, linear_rule(market, 4, 0.5), 4000)
    assert score.realised.mean() == score.mean or agrees(score.realised - score.rewards, 0)


def test_a_constant_variance_is_a_short_cut_for_the_general_reward(linear_rule):
    class Unknown(sm.Bachelier):
        def paths(self, times, episodes, rng):
            return super().paths(times, episodes, rng)

    known, general = (sm.Market(price=price, horizon=30) for price in (sm.Bachelier(), Unknown()))
    short, long = (sm.simulate(each, linear_rule(each), 2000) for each in (known, general))
    assert (short.price == long.price).all()
    difference = (long.reward - short.reward).sum(axis=1) - long.at([30]).gain[:, 0]
    assert agrees(difference, 0)
    assert difference.std() < 0.1 * short.reward.sum(axis=1).std()
    with pytest.raises(ValueError, match=r"no exact optimum.*Unknown"):
        sm.solve(general)


def test_an_episodes_price_depends_on_its_seed_and_number_alone(linear_rule):
    market = sm.Market(price=Drifting(), horizon=10)
    policy, threads = linear_rule(market), numba.get_num_threads()
    many = sm.evaluate(market, policy, 700).rewards
    numba.set_num_threads(1)
    try:
        assert (sm.evaluate(market, policy, 300).rewards == many[:300]).all()
    finally:
        numba.set_num_threads(threads)
    assert sm.simulate(market, policy, 700).reward.sum(axis=1) == pytest.approx(many)
    assert len(set(many)) > 600


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda zeros: zeros.T, "shape"),
        (lambda zeros: zeros[0], "shape"),
        (lambda zeros: [*zeros[1:], zeros[0, 1:]], "unequal lengths"),
        (lambda zeros: None, "shape.*None"),
        (lambda zeros: zeros + np.nan, "NaN"),
        (lambda zeros: zeros + np.inf, "finite"),
        (lambda zeros: zeros.astype(str), "numbers"),
    ],
)
def test_bad_paths_are_refused_by_name(make, cause, linear_rule):
    market = sm.Market(price=Returning(make), horizon=10)
    for use in (sm.evaluate, sm.simulate, lambda market, _: sm.train(market, "natural")):
        with pytest.raises(ValueError, match=rf"Returning\.paths.*{cause}"):
            use(market, linear_rule(market))


@pytest.mark.parametrize(
    "make",
    [np.asfortranarray, np.int32, np.ndarray.tolist, lambda a: np.broadcast_to(a[0], a.shape)],
)
def test_any_array_of_numbers_will_do(make, linear_rule):
    market, still = (sm.Market(price=p, horizon=10) for p in (Returning(make), sm.Bachelier(0)))
    rewards = [sm.evaluate(each, linear_rule(each), 20).rewards for each in (market, still)]
    assert (rewards[0] == rewards[1]).all()


def test_switching_volatility_has_its_long_run_law_and_its_memory():
    price = sm.SwitchingVolatility((1, 3, 8), (6, 3, 1))
    times = np.array([0, 0.5, 20])
    paths, hidden = price.paths_and_hidden(times, 6000, np.random.default_rng(0))
    assert agrees(hidden[:, 0] == 1, 0.6) and agrees(hidden[:, 2] == 8, 0.1)
    assert agrees(paths[:, 2] ** 2, 20 * (0.6 + 0.3 * 9 + 0.1 * 64))
    two = SWITCHING.paths_and_hidden(times, 6000, np.random.default_rng(0))[1] == 8
    assert agrees(two[:, 0] & two[:, 2], 0.25 * (0.25 + 0.75 * np.exp(-20 / 120 - 20 / 40)))


def test_paths_show_the_regime_that_moved_the_price(linear_rule):
    market = sm.Market(price=SWITCHING)
    paths = sm.simulate(market, linear_rule(market, requote_interval=0.5), 260)
    for episode in (slice(0, 4), slice(256, 260)):
        squares = np.diff(paths.price[episode], prepend=0) ** 2
        calm = paths.hidden[episode] == 1
        assert squares[calm].sum() / paths.duration[episode][calm].sum() < 1.5


def test_the_switching_bound_solves_the_coupled_equations():
    inventory, rates = np.arange(-10, 11), np.array([[1 / 120], [1 / 40]])

    def growth(_, flat):
        value = flat.reshape(2, -1)
        total = rates * (value[::-1] - value) - 0.05 * np.array([[1], [64]]) * inventory**2
        total[:, 1:] += 0.517 / 0.2 * np.exp(-1 - 0.2 * np.diff(value))
        total[:, :-1] += 0.517 / 0.2 * np.exp(-1 + 0.2 * np.diff(value))
        return total.ravel()

    values = solve_ivp(growth, (0, 300), np.zeros(42), "LSODA", rtol=1e-8).y[[10, 31], -1]
    market = sm.Market(price=SWITCHING)
    bound = sm.solve(market)
    assert bound.is_bound and not sm.solve(sm.Market()).is_bound
    assert bound.value == pytest.approx(values @ [0.75, 0.25], rel=1e-4)
    assert 0.75 < sm.evaluate(market, bound.policy, 2000).mean / bound.value < 0.82


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"volatilities": (1,)}, "volatilities"),
        ({"volatilities": (1, -1)}, "volatilities"),
        ({"volatilities": 2}, "volatilities"),
        ({"durations": (1, 0)}, "durations"),
        ({"durations": (1, 2, 3)}, "durations"),
    ],
)
def test_bad_regimes_are_refused_by_name(options, name):
    with pytest.raises(ValueError, match=name):
        sm.SwitchingVolatility(**options)


class Reverting(sm.PriceModel):
    """Exact steps of dS = −pace·S dt + 2 dW, whose quadratic variation is 4 a second."""

    def __init__(self, pace):
        self.pace = pace

    def paths(self, times, episodes, rng):
        kept = np.exp(-self.pace * times[1])
        shocks = rng.normal(0, np.sqrt(2 * (1 - kept**2) / self.pace), (episodes, len(times)))
        return lfilter([1], [1, -kept], shocks)


@pytest.mark.parametrize("pace", [0.1, 20.0, 200.0])
def test_the_quadratic_variation_is_right_however_fast_a_price_reverts(linear_rule, pace):
    market = sm.Market(price=Reverting(pace), horizon=10)
    assert market.variance == pytest.approx(4, rel=0.03)
    ours, papers = (sm.simulate(m, linear_rule(m), 64) for m in (market, sm.Market(horizon=10)))
    gains = ours.inventory * np.diff(ours.price, prepend=0)
    assert (ours.reward - gains).sum() == pytest.approx(papers.reward.sum(), rel=0.02)


def test_a_price_that_no_grid_can_follow_is_refused():
    with pytest.raises(ValueError, match=r"Reverting\.paths reverts so fast"):
        _ = sm.Market(price=Reverting(1e6)).variance


@pytest.mark.parametrize("seed", [0, None])
def test_a_price_that_ignores_rng_is_refused(linear_rule, seed):
    price = Returning(lambda zeros: np.random.default_rng(seed).normal(zeros).cumsum(axis=1))
    with pytest.raises(ValueError, match="rng"):
        sm.evaluate(sm.Market(price=price), linear_rule(sm.Market()), 1)
