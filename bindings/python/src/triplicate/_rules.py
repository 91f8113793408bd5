"""What a rule can say, and its JSON, in which it crosses the FFI."""

import json
from dataclasses import asdict, dataclass

from ._errors import InvalidInputError
from ._values import to_json


@dataclass(frozen=True, slots=True)
class Rule:
    """What a space's data must keep to. Make one of its subclasses.

    All but ``SqlRule`` are constraints, which look only at what a commit changed.
    """


@dataclass(frozen=True, slots=True)
class SqlRule(Rule):
    """This deterministic query has no rows. It runs whole in each commit that changes what it reads."""

    sql: str


@dataclass(frozen=True, slots=True)
class UniqueRule(Rule):
    """No two live records have the same values in these fields. One in which any is null or missing is exempt."""

    collection: str
    fields: list[str]


@dataclass(frozen=True, slots=True)
class ReferencesRule(Rule):
    """The field is null or missing, or holds the id of a live record in ``target``, or a list of such ids."""

    collection: str
    field: str
    target: str


@dataclass(frozen=True, slots=True)
class CheckRule(Rule):
    """No live record makes this SQL condition on ``id`` and ``data`` false. As in SQL, null passes."""

    collection: str
    condition: str


@dataclass(frozen=True, slots=True)
class WritersRule(Rule):
    """Only admins and these members edit the collection. A person's device stands for the person."""

    collection: str
    members: list[str]


@dataclass(frozen=True, slots=True)
class PoolCheckRule(Rule):
    """Like ``CheckRule``, for the pools that match a ``GLOB`` pattern.

    The condition is on ``pool``, and on ``floor`` and ``guess_up_to`` of its settings or the ``amount`` of a give. What
    does not apply is null.
    """

    pools: str
    condition: str


@dataclass(frozen=True, slots=True)
class PoolWritersRule(Rule):
    """Only admins and these members change the settings of the pools that match, or give to them."""

    pools: str
    members: list[str]


@dataclass(frozen=True, slots=True)
class RuleInfo:
    """A rule that this device applies."""

    name: str
    rule: Rule | None
    """``None`` if it needs a newer release."""
    shared: bool
    problem: str | None
    """Why this device is not applying it just now."""


KINDS: dict[str, type[Rule]] = {
    "sql": SqlRule,
    "unique": UniqueRule,
    "references": ReferencesRule,
    "check": CheckRule,
    "writers": WritersRule,
    "pool_check": PoolCheckRule,
    "pool_writers": PoolWritersRule,
}


def lower_rule(rule: Rule) -> str:
    for name, kind in KINDS.items():
        if isinstance(rule, kind):
            for field in ("fields", "members"):
                if isinstance(lone := getattr(rule, field, None), str):
                    raise InvalidInputError(f"a {kind.__name__}'s {field} are a list, such as [{lone!r}]")
            return to_json({"kind": name, **asdict(rule)})
    raise InvalidInputError(f"{rule!r} is not one of: {', '.join(kind.__name__ for kind in KINDS.values())}")


def lift_rule(text: str) -> Rule:
    fields = json.loads(text)
    return KINDS[fields.pop("kind")](**fields)
