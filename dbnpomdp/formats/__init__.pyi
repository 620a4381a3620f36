from .models import read_pomdp as read_pomdp
from .models import write_pomdp as write_pomdp
from .policies.files import read_policy as read_policy
from .policies.files import write_policy as write_policy
