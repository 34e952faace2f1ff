"""What a market is: an order flow, a price, a fill law, and the maker's problem."""

from sigmm_utils.market.flows import Hawkes, Poisson
from sigmm_utils.market.prices import Bachelier, HiddenTrend, PriceModel, SwitchingVolatility
from sigmm_utils.market.problem import MAX_INVENTORY, Market
from sigmm_utils.market.scenarios import InformedFlow, Scenario
from sigmm_utils.market.sides import ASK, BID, NO_FILL, SIDES, Floats, PerSide, by_side
from sigmm_utils.market.source import ExternalMarket
from sigmm_utils.market.utilities import ExponentialUtility
