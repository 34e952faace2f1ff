"""The paper's algebra, as `sm.algebra`: from words to the objective as one pairing.

>>> tilde(word("t a"), "a")
−0.5 ε(0,a²) + ε(0,a,a)
>>> path = MarketPath(duration=[2.0, 1.0], side=[0, 0])  # the ask is hit after 2 s and after 3 s
>>> float(pair(tilde(word("t a"), "a"), path.signature(alphabet(2), level=3)))
2.0
"""

from sigmm_utils.theory.functional import Functional as Functional
from sigmm_utils.theory.functional import alphabet as alphabet
from sigmm_utils.theory.functional import shuffle as shuffle
from sigmm_utils.theory.functional import word as word
from sigmm_utils.theory.linearisation import inventory_gain as inventory_gain
from sigmm_utils.theory.linearisation import objective as objective
from sigmm_utils.theory.linearisation import revenue as revenue
from sigmm_utils.theory.linearisation import tilde as tilde
from sigmm_utils.theory.market_path import MarketPath as MarketPath
from sigmm_utils.theory.market_path import Signature as Signature
from sigmm_utils.theory.market_path import pair as pair
