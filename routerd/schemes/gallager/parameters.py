"""What `--set` can change."""

from typing import Annotated, Literal

from msgspec import Meta

from routerd.runtime.scheme import Parameters


class GallagerParameters(Parameters, frozen=True, kw_only=True):
    energy_weight: Annotated[float, Meta(ge=0, le=1, description="1 minimizes energy alone, 0 delay alone")] = 0.5
    dag: Annotated[
        Literal["height", "adaptive"], Meta(description="the paper's fixed DAG, or one that changes without loops")
    ] = "height"
    epoch: Annotated[
        Annotated[float, Meta(ge=0.01, le=1e6)] | None,
        Meta(description="seconds between looks at the measured demand; none is as often as it is measured"),
    ] = None
    threshold: Annotated[
        float, Meta(gt=0, lt=1, description="changes of splits or of demand below this share are ignored")
    ] = 0.01
    step: Annotated[
        Annotated[float, Meta(gt=0, le=10)] | None,
        Meta(description="a fixed share of Newton's step; none chooses it automatically"),
    ] = None
