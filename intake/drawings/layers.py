"""A drawing's layers, and which of them hold the walls, columns, doors, aisles and machines."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cellwright.intake.drawings.entities import Entity, Model
from cellwright.intake.findings import Log, Place
from cellwright.intake.text import shown, words
from cellwright.intake.vocabulary import mentions, signs
from cellwright.schemas.errors import InputError, nearest
from cellwright.schemas.names import in_order, listing
from cellwright.schemas.settings import Drawing

# The settings of `layout.drawing` that list layers. A layer's name is tried against their words in this order.
ROLES = ("doors", "blocked", "aisles", "machines", "walls")
_LAYERS_SHOWN = 20
# A door's leaf is this wide and swings through at most so many degrees. It ends within this share of it from its arc.
_LEAF_METRES, _WIDEST_SWING, _NEAR = (0.55, 2.5), 100, 0.2


@dataclass(frozen=True)
class Layer:
    """`role` is the setting under which the layer is read, and `proposal` the one that its name suggests."""

    name: str
    entities: int
    hidden: bool
    role: str | None
    proposal: str | None


def list_layers(model: Model, drawing: Drawing) -> list[Layer]:
    """Every layer that holds something. If the settings name no layer, the proposals are read; if no walls, those."""
    counts, spelt = Counter[str](), dict[str, str]()
    for entity in model.entities:
        names = {name.casefold(): name for name in (entity.layer, *(block.layer for block in entity.blocks))}
        counts.update(list(names))
        spelt |= names
    shown_layers = [name for name in counts if name not in model.hidden]
    proposals = {name: _by_name(name) for name in shown_layers}
    named = {name.casefold(): role for role in ROLES for name in getattr(drawing, role) or ()}
    if "walls" not in proposals.values():
        free = {name for name in shown_layers if proposals[name] is None and named.get(name, "walls") == "walls"}
        proposals |= dict.fromkeys(_widest(model, free), "walls")
    adopted = ROLES if not named else ("walls",)
    taken = {name: role for name, role in proposals.items() if role in adopted and getattr(drawing, role or "") is None}
    roles = taken | named
    by_name = {
        spelt[name]: Layer(spelt[name], count, name in model.hidden, roles.get(name), proposals.get(name))
        for name, count in counts.items()
    }
    return [by_name[name] for name in in_order(by_name)]


def _by_name(layer: str) -> str | None:
    if mentions(layer, "annotation_layer"):
        return None
    return next((role for role in ROLES if mentions(layer, f"{role}_layer")), None)


def _widest(model: Model, names: set[str]) -> list[str]:
    """Of these layers, the one whose lines span most, unless it is a frame or dimensions. None without any lines."""
    points: dict[str, list[np.ndarray]] = {}
    for entity in model.entities:
        if (name := entity.layer.casefold()) in names:
            points.setdefault(name, []).extend(piece for pieces in entity.pieces for piece in pieces)
    spans = {name: np.ptp(np.concatenate(pieces), axis=0).prod() for name, pieces in points.items() if pieces}
    return sorted(spans, key=lambda name: (mentions(name, "annotation_layer"), -spans[name], name))[:1]


def account_for_layers(place: Place, layers: list[Layer], drawing: Drawing, log: Log) -> None:
    """Say which layer is read as what. Raises `InputError` for a layer in the settings that the drawing lacks."""
    names, problems = [layer.name for layer in layers], []
    for role in ROLES:
        for name in getattr(drawing, role) or ():
            if name.casefold() not in map(str.casefold, names):
                guess, message = (
                    nearest(name, names),
                    f"layout.drawing.{role} names {shown(name)}, but nothing is on such a layer.",
                )
                cure = (
                    f"Did you mean {guess}?" if guess else f"Its layers are {listing(names, _LAYERS_SHOWN) or 'empty'}."
                )
                problems.append(place.problem(message, cure))
    if problems:
        raise InputError(problems)
    guessed = [layer for layer in layers if layer.role and getattr(drawing, layer.role) is None]
    if guessed:
        log.warn_of(place, f"These layers are a guess: {_by_role(guessed, 'role')}. Confirm them under layout.drawing.")
    if unread := [
        layer for layer in layers if layer.proposal and getattr(drawing, layer.proposal) is None and not layer.role
    ]:
        cure = "Name them under layout.drawing, or give an empty list there."
        log.warn_of(place, f"These layers are not read, but may be {_by_role(unread, 'proposal')}. {cure}")
    if ignored := [layer.name for layer in layers if not layer.role]:
        log.note("layout.drawing", f"{place}: Ignored layers: {listing(ignored, _LAYERS_SHOWN)}.")


def _by_role(layers: list[Layer], field: str) -> str:
    named = {role: [layer.name for layer in layers if getattr(layer, field) == role] for role in reversed(ROLES)}
    return "; ".join(f"{role} in {listing(names)}" for role, names in named.items() if names)


def by_role(model: Model, layers: Iterable[Layer]) -> dict[str, list[Entity]]:
    """The entities that are read. All within a block that is placed as a door or a machine belongs to that."""
    roles = {layer.name.casefold(): layer.role for layer in layers}
    found: dict[str, list[Entity]] = {role: [] for role in ROLES}
    for entity in model.entities:
        around = (
            roles[block.layer.casefold()] for block in entity.blocks if entity.layer.casefold() not in model.hidden
        )
        whole = next((role for role in around if role in ("doors", "machines")), None)
        if role := roles[entity.layer.casefold()] or whole:
            found[role].append(entity)
    return found


def door_swings(walls: list[Entity], metres: float) -> set[Entity]:
    """The doors among the walls: each is an arc of a door's radius, and a line from its centre to it."""
    lines = [entity for entity in walls if entity.source.dxftype() == "LINE"]
    ends, found = np.array([line.pieces[0][0] for line in lines]).reshape(-1, 2, 2), set()
    for arc in (entity for entity in walls if entity.source.dxftype() == "ARC" and entity.pieces):
        start, end, hinge = arc.pieces[0][0][0], arc.pieces[-1][-1][-1], arc.anchor
        radius, sweep = np.hypot(*(start - hinge)), (arc.source.dxf.end_angle - arc.source.dxf.start_angle) % 360
        if _LEAF_METRES[0] <= radius * metres <= _LEAF_METRES[1] and sweep <= _WIDEST_SWING:
            reach = np.linalg.norm(ends - hinge, axis=2) / radius
            tips = ends[np.arange(len(ends)), reach.argmax(axis=1)]
            to_arc = np.minimum(np.linalg.norm(tips - start, axis=1), np.linalg.norm(tips - end, axis=1)) / radius
            leaves = np.flatnonzero((reach.min(axis=1) < _NEAR / 2) & (to_arc < _NEAR))
            found |= {arc, *(lines[index] for index in leaves)} if len(leaves) else set()
    return found


def door_kind(entity: Entity) -> str:
    """`input` or `output` where a door's layer or block is named so, else `door`."""
    said = {
        word for name in (entity.layer, *(n for block in entity.blocks for n in block.names)) for word in words(name)
    }
    kinds = [kind for kind in ("input", "output") if said & signs(f"{kind}_door")]
    return kinds[0] if len(kinds) == 1 else "door"
