"""A workspace, and all that can be done with it."""

from indexfarm.api.verbs.attribution import AttributionVerbs
from indexfarm.api.verbs.bonds import BondVerbs
from indexfarm.api.verbs.deliveries import DeliveryVerbs
from indexfarm.api.verbs.inputs import InputVerbs
from indexfarm.api.verbs.rebalances import RebalanceVerbs
from indexfarm.api.verbs.record import RecordVerbs
from indexfarm.api.verbs.research import ResearchVerbs
from indexfarm.api.verbs.runs import RunVerbs
from indexfarm.api.verbs.seals import SealVerbs
from indexfarm.api.verbs.takeover import TakeoverVerbs
from indexfarm.api.verbs.users import UserVerbs


class Farm(
    InputVerbs,
    RunVerbs,
    RebalanceVerbs,
    DeliveryVerbs,
    RecordVerbs,
    BondVerbs,
    ResearchVerbs,
    AttributionVerbs,
    SealVerbs,
    UserVerbs,
    TakeoverVerbs,
):
    """Opens a workspace, and creates it on first use. What is not given comes from the INDEXFARM_* variables.

    Calculations use the configured broker, else the workspace's running farm, else an embedded farm of
    `workers` processes. With `inline` they run in this process. A run that fails or is held raises nothing:
    see the `state` of its result.
    """
