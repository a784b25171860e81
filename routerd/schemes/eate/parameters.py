"""What an operator may set."""

from typing import Annotated, Literal

from msgspec import Meta

from routerd.runtime.scheme import Parameters


class EateParameters(Parameters, frozen=True, kw_only=True, forbid_unknown_fields=True):
    mode: Annotated[
        Literal["links", "routers", "rates"],
        Meta(description="empty links, empty whole routers, or bring links down to a lower operating rate"),
    ] = "links"
    paths: Annotated[int, Meta(ge=1, le=16, description="explicit paths for each destination, at most")] = 4
    drop_margin: Annotated[
        float,
        Meta(ge=0, le=1, description="drain links under this utilization, or in rates mode this near a lower rate"),
    ] = 0.42
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="the cap, over which a link sheds traffic")] = 0.5
    rates: Annotated[int, Meta(ge=1, le=64, description="evenly spaced operating rates, in rates mode")] = 4
    rule: Annotated[
        Literal["gather", "paper"],
        Meta(description="gather flows on shared paths before draining links, or follow the paper's equations 2 to 6"),
    ] = "gather"
    max_stretch: Annotated[
        Annotated[float, Meta(ge=1, le=1e9)] | None,
        Meta(description="the bound on each explicit path's length, as a multiple of the shortest"),
    ] = None
