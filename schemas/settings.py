"""The settings of `plant.yaml`. Times, lengths and speeds are in the plant's units; None means the stated default."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from cellwright.schemas.group import Group
from cellwright.schemas.measures import UNIT_SPELLINGS, LengthUnit, TimeUnit
from cellwright.schemas.sources import Reading, Source

Method = Literal["auto", "exact", "search", "published"]
Layers = tuple[str, ...] | None


class Deciding(Group):
    """What every stage that decides something can be told."""

    method: Method = Field(default="auto", description="`auto` is search, then exact where a proof is within reach.")


class Stations(Group):
    """The names of the places where parts enter and leave."""

    input: str = Field(default="IN", min_length=1, description="Where parts enter.")
    output: str = Field(default="OUT", min_length=1, description="Where parts leave.")


class Demand(Group):
    """How orders are added up into periods."""

    period: Literal["week", "month", "quarter", "year"] | None = Field(
        default=None, description="The bucket for dates. Default: month, or week where all dates fall on one weekday."
    )
    pool_periods: bool = Field(default=False, description="Add all periods into one, which has one period's capacity.")
    deliver_components: bool = Field(
        default=True, description="Components travel to the step that consumes them. If not, to the output station."
    )


class Selection(Deciding):
    """Choosing machines."""

    objective: Literal["price", "total_cost"] = Field(
        default="price", description="What is kept least. `total_cost` adds the running cost over `economics.horizon`."
    )
    lead_time: float | None = Field(
        default=None, gt=0, description="Buy the cheapest machines that keep the mean lead time within this."
    )
    budget: float | None = Field(default=None, ge=0, description="The most to spend on machines.")
    share_tools: bool = Field(
        default=True, description="A tool that operations share takes its slots once per magazine."
    )


class Cells(Deciding):
    """Forming cells."""

    objective: Literal["efficacy", "exceptional", "similarity", "moves"] | None = Field(
        default=None,
        description="Default: workable cells; with a size, `moves`; with a count or a bare matrix, `efficacy`.",
    )
    count: int | None = Field(default=None, ge=1, description="Exactly this many cells.")
    max_count: int | None = Field(default=None, ge=1, description="At most this many cells.")
    max_size: int | None = Field(default=None, ge=1, description="At most this many units in a cell.")


class Drawing(Group):
    """The building, from a CAD drawing. Where no layer is named, all are guessed from their names."""

    file: str = Field(min_length=1, description="A DXF in the plant's folder.")
    walls: Layers = Field(default=None, description="The layers of the walls. Default: a guess.")
    blocked: Layers = Field(
        default=None, description="The layers of columns, and of all else on which nothing may stand."
    )
    doors: Layers = Field(default=None, description="The layers of the doors.")
    aisles: Layers = Field(default=None, description="The layers of the aisles, as outlines or centre lines.")
    machines: Layers = Field(default=None, description="The layers of today's machines: blocks or labelled outlines.")
    inside: tuple[float, float] | None = Field(
        default=None, description="A point in the hall, in the drawing's own coordinates. Default: the largest room."
    )
    unit: LengthUnit | None = Field(default=None, description="The drawing's unit. Default: the one that it states.")

    @field_validator("walls", "blocked", "doors", "aisles", "machines", "inside", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        """One name, or a list that is still text, as `--set` gives it. No layer's name can hold a comma."""
        if not isinstance(value, str | int):
            return value
        text = str(value).strip()
        items = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
        return [item.strip(" '\"") for item in items.split(",") if item.strip()]

    @field_validator("unit", mode="before")
    @classmethod
    def _spelt(cls, value: object) -> object:
        return UNIT_SPELLINGS.get(value.lower(), value) if isinstance(value, str) else value


class Layout(Deciding):
    """The building, and how units stand in it."""

    shape: Literal["floor", "row", "double_row", "sites"] | None = Field(
        default=None, description="Default: `sites` when there are sites and no tandem system, else `floor`."
    )
    weights: Literal["flow", "dissimilarity"] = Field(default="flow", description="What multiplies each distance.")
    closeness_weight: float = Field(default=1.0, ge=0, description="How much `closeness` counts against travel.")
    metric: Literal["rectilinear", "euclidean"] = Field(
        default="rectilinear", description="How distance is measured where there are no aisles."
    )
    width: float | None = Field(default=None, gt=0, description="The building along x. Default: as the units need.")
    depth: float | None = Field(default=None, gt=0, description="The building along y. Default: as the units need.")
    drawing: Drawing | None = Field(default=None, description="The building as a DXF, with the keys listed below.")
    clearance: float | None = Field(default=None, ge=0, description="The least gap between units. Default: 1 m.")
    rotate: bool = Field(default=True, description="Units may turn by a right angle.")
    keep_cells: bool | Literal["auto"] = Field(
        default="auto", description="Each cell is one rectangle. `auto`: unless cells do not help this plant."
    )
    aisle_width: Annotated[float, Field(ge=0)] | Literal["auto"] | None = Field(
        default="auto", description="The width of proposed aisles; 0 for none. `auto`: as those drawn, else 3 m."
    )
    max_moves: int | None = Field(default=None, ge=0, description="Move at most this many of today's units.")

    @field_validator("drawing", mode="before")
    @classmethod
    def _file_alone(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @property
    def stated_aisle_width(self) -> float:
        """`aisle_width` where it is a number, else 0."""
        return self.aisle_width if isinstance(self.aisle_width, float | int) else 0.0


class Transport(Group):
    """The vehicles."""

    system: Literal["free", "tandem"] = Field(
        default="free", description="Vehicles go anywhere, or each keeps to one loop."
    )
    speed: float | None = Field(default=None, gt=0, description="Loaded speed. Default: 60 m a minute.")
    empty_speed: float | None = Field(default=None, gt=0, description="Default: the loaded speed.")
    handling_time: float | None = Field(
        default=None, ge=0, description="Loading and unloading, per trip. Default: none."
    )
    hand_over: float | None = Field(
        default=None, ge=0, description="Units of one cell within this distance pass work by hand, with no vehicle."
    )
    capacity: float | None = Field(
        default=None, gt=0, description="One vehicle's time per period. Default: the period."
    )
    max_vehicles: int | None = Field(default=None, ge=1, description="The most vehicles.")
    utilization: float = Field(default=1.0, gt=0, le=1, description="The usable share of a vehicle's time.")
    run_cost: float | None = Field(default=None, ge=0, description="Cost per unit of a vehicle's busy time.")
    startup_cost: float | None = Field(default=None, ge=0, description="Cost of one vehicle for a period.")


class Routing(Deciding):
    """Routes and the makespan."""

    split: bool | Literal["auto"] = Field(
        default="auto", description="A step may use several pools. `auto`: only where single routes do not fit."
    )
    keep_cells: bool | Literal["auto"] = Field(
        default="auto",
        description="A part leaves its cell only where it must. `auto`: or for a gain that the run states.",
    )
    share_queues: bool = Field(
        default=True, description="Like units that stand in one cell share a queue. If not, each has work of its own."
    )
    share_setups: bool = Field(
        default=False, description="Units that share a batch share its setup too. If not, each pays its own."
    )
    overhead_cost: float | None = Field(
        default=None, ge=0, description="Cost per unit of makespan, which is then chosen."
    )
    makespan: float | None = Field(default=None, gt=0, description="Fix the makespan.")


class Improve(Group):
    """Joint improvement of cells, layout and routes."""

    rounds: int = Field(default=0, ge=0, description="Feed the routes back into cells and layout, at most this often.")


class Evaluation(Group):
    """Predicting performance."""

    pallets: int | None = Field(
        default=None, ge=1, description="Unit loads in the plant. Default: enough to meet demand."
    )
    simulate: bool = Field(default=False, description="Also simulate the design.")
    replications: int = Field(default=5, ge=2, description="Independent simulation runs.")
    times: Literal["fixed", "exponential"] = Field(default="fixed", description="How the times of the work vary.")
    arrival_cv: float = Field(
        default=1.0, ge=0, description="The variability of batch releases: 0 is at even intervals, 1 at random."
    )


class Economics(Group):
    """How money spent now is weighed against money saved later."""

    horizon: float | None = Field(
        default=None, gt=0, description="A change must pay back within this many periods. Default: `replan.horizon`."
    )
    interest: float = Field(default=0, ge=0, description="Interest per period: 0.01 is 1%.")
    holding_rate: float | None = Field(
        default=None, ge=0, description="Work in process costs this share of `parts.value` per period."
    )


class Replan(Group):
    """When a change to the standing design is worth making."""

    horizon: float = Field(default=12, gt=0, description="The default of `economics.horizon`.")
    tolerance: float = Field(
        default=0.05, ge=0, description="No unit is moved by choice until this share of the trips has shifted."
    )
    retool_cost: float = Field(default=0, ge=0, description="Cost of loading one more operation on a unit.")


class Settings(Group):
    """All of `plant.yaml`."""

    name: str | None = Field(
        default=None, min_length=1, description="The plant's identity in a store. Default: its folder or file."
    )
    time_unit: TimeUnit = Field(default="minutes", description="The unit of every time.")
    length_unit: LengthUnit = Field(default="m", description="The unit of every length.")
    currency: str | None = Field(default=None, description="Shown beside sums of money.")
    period_length: float | None = Field(default=None, gt=0, description="Working time per period. Default: unlimited.")
    seed: int = Field(default=0, ge=0, description="Starts every random choice.")
    effort: float = Field(default=1.0, gt=0, description="Multiplies the moves and nodes that a stage may spend.")
    time_limit: float = Field(
        default=60.0, gt=0, description="A ceiling on each stage's seconds, first compiling aside."
    )
    solver: str = Field(default="highs", description="`highs`, or another solver that Pyomo drives.")
    stations: Stations = Stations()
    demand: Demand = Demand()
    selection: Selection = Selection()
    loading: Deciding = Deciding()
    cells: Cells = Cells()
    tandem: Deciding = Deciding()
    layout: Layout = Layout()
    sequencing: Deciding = Deciding()
    transport: Transport = Transport()
    routing: Routing = Routing()
    improve: Improve = Improve()
    evaluation: Evaluation = Evaluation()
    economics: Economics = Economics()
    replan: Replan = Replan()
    reading: Reading = Reading()
    sources: dict[str, Source | list[Source]] = Field(
        default={}, description="Where each table is, and how to read it."
    )

    @property
    def horizon(self) -> float:
        """The periods within which a change must pay."""
        return self.economics.horizon or self.replan.horizon

    @field_validator("time_unit", "length_unit", mode="before")
    @classmethod
    def _usual_spelling(cls, unit: object) -> object:
        return UNIT_SPELLINGS.get(unit.strip().lower(), unit) if isinstance(unit, str) else unit
