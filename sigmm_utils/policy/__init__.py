"""Policies: from what has happened to quotes, live or in a kernel, and their files."""

from sigmm_utils.policy.base import Policy
from sigmm_utils.policy.linear import SignaturePolicy
from sigmm_utils.policy.loading import load_policy
from sigmm_utils.policy.quoter import Quoter
from sigmm_utils.policy.table import Filter, TablePolicy
