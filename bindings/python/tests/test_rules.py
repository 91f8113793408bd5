import pytest
from support import exchange

import triplicate
from triplicate import (
    ApologyKind,
    CheckRule,
    PoolCheckRule,
    PoolWritersRule,
    ReferencesRule,
    Rule,
    RuleInfo,
    SqlRule,
    UniqueRule,
    WritersRule,
)

EMAIL = UniqueRule("users", ["email"])


def test_every_kind_of_rule_reaches_another_device_as_it_was_shared(pair):
    a, b = pair
    rules = [
        SqlRule("select id from orders where data ->> 'qty' < 0"),
        EMAIL,
        ReferencesRule("orders", "user", "users"),
        CheckRule("users", "data ->> 'name' != '\"👋\"'"),
        WritersRule("prices", [b.store.device]),
        PoolCheckRule("credit/*", "floor >= -500"),
        PoolWritersRule("credit/*", []),
    ]
    for place, rule in enumerate(rules):
        a.share_rule(str(place), rule)
    exchange(a, b)
    assert b.rules_in_force() == [RuleInfo(str(place), rule, True, None) for place, rule in enumerate(rules)]
    with pytest.raises(triplicate.BrokenRuleError) as raised:
        b.put("orders", "1", {"user": "nobody"})
    assert raised.value.rule == "2"


def test_a_race_for_a_unique_value_is_an_apology_until_an_admin_drops_the_rule(pair):
    a, b = pair
    a.share_rule("email", EMAIL)
    exchange(a, b)
    a.put("users", "x", {"email": "a@x"})
    b.put("users", "y", {"email": "a@x"})
    exchange(a, b)
    [apology] = a.apologies()
    assert (apology.kind, apology.row["ids"]) == (ApologyKind.BROKEN_RULE, ["x", "y"])
    assert apology.device in (a.store.device, b.store.device)
    with pytest.raises(triplicate.NotAllowedError):
        b.drop_shared_rule("email")
    a.drop_shared_rule("email")
    exchange(a, b)
    assert (b.rules_in_force(), b.apologies()) == ([], [])


def test_a_declared_rule_stays_on_its_device(pair):
    a, b = pair
    b.declare_rule("email", EMAIL)
    exchange(a, b)
    assert (a.rules_in_force(), b.rules_in_force(), b.rules()) == ([], [RuleInfo("email", EMAIL, False, None)], {})


@pytest.mark.parametrize("rule", ["select 1", Rule(), UniqueRule("users", []), WritersRule("users", ["Ada"])])
def test_a_malformed_rule_is_refused(space, rule):
    with pytest.raises(triplicate.InvalidInputError):
        space.declare_rule("rule", rule)


@pytest.mark.parametrize("kind", [UniqueRule, WritersRule, PoolWritersRule])
def test_a_lone_name_in_place_of_a_list_is_shown_as_one(space, kind):
    with pytest.raises(triplicate.InvalidInputError, match=r"are a list, such as \['email'\]"):
        space.share_rule("rule", kind("users", "email"))
