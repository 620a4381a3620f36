"""Files in and out: models, policies, the native archive, and the one door for text."""

from dbnpomdp.formats.models import read_pomdp, write_pomdp
from dbnpomdp.formats.policies.files import read_policy, write_policy

__all__ = ["read_policy", "read_pomdp", "write_policy", "write_pomdp"]
