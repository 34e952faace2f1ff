"""Reading a saved policy."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils._support.files import PathLike, read_versioned
from sigmm_utils.policy.base import KINDS, POLICY_FORMAT, POLICY_VERSION, Policy
from sigmm_utils.signature.letters import find_letter

MAX_FILE_BYTES = 2**30


def load_policy(path: PathLike) -> Policy:
    """Read a policy that `Policy.save` wrote.

    A file holds no code. If the policy uses a letter of your own, call `add_letter` first. A
    letter that has changed since the policy was saved is refused.

    Parameters
    ----------
    path
        The JSON file, of at most 1 GB. If it is damaged, a ValueError names it and says why.

    Returns
    -------
    Policy
        A policy of the kind that was saved, with exactly the same quotes.

    Examples
    --------
    >>> sm.always_join(horizon=60).save("policy.json")
    >>> sm.load_policy("policy.json").horizon
    60.0
    """
    file = Path(path).expanduser()
    if file.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{file}: a policy file may have at most {MAX_FILE_BYTES:,} bytes")
    fields = read_versioned(file, POLICY_FORMAT, POLICY_VERSION)
    try:
        return _from_fields(**fields)
    except KeyError as error:
        raise ValueError(f"{file}: cannot be read as a policy: {error} is missing") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{file}: cannot be read as a policy: {error}") from None


def _from_fields(format: str, version: int, **fields: Any) -> Policy:
    if version == 1 and "features" in fields:  # it had a flag for each letter of the price
        seen, flags = fields["features"], {"price_letter": "s", "quadratic_variation": "qs"}
        seen["letters"] = [letter for flag, letter in flags.items() if seen.pop(flag, False)]
    if "landmarks" in fields:  # its name before version 4
        fields["training_orders"] = fields.pop("landmarks")
    kind = resolve_name(KINDS[checks.one_of("kind", fields.pop("kind"), KINDS)])
    for name, saved in dict(fields.pop("own_letters", {})).items():
        find_letter(name).require_unchanged(**saved)
    return kind.from_fields(requote_interval=fields.pop("requote_interval"), **fields)
