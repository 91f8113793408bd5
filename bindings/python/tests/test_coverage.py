"""The core's enums and structs can grow without the FFI failing to compile, so these notice."""

import dataclasses
import enum
import re

import pytest
from support import ROOT

import triplicate
from triplicate._native import ffi
from triplicate._rules import KINDS

# Merging has an `Error` of its own, which apps never see.
SOURCES = set((ROOT / "core").glob("**/src/**/*.rs")) - {ROOT / "core/merge/src/error.rs"}
CORE = "\n".join(path.read_text() for path in sorted(SOURCES))
EXPORTS = {name: getattr(triplicate, name) for name in triplicate.__all__}
DATACLASSES = [name for name, it in EXPORTS.items() if dataclasses.is_dataclass(it)]
RENAMED = {"Store.close": "close_store", "Space.destroy": "destroy_space", "Transaction.close": "close_period"}
# In the FFI each is an argument, a plain function, or part of another method.
FOLDED = {
    *("Options.new", "Options.open", "Options.in_memory", "Options.token_provider"),
    *("Options.rekey", "Options.restore", "Options.salvage"),
    *("PoolSettings.new", "PoolSettings.floor", "PoolSettings.guess_up_to"),
    *("TrimOptions.new", "TrimOptions.now", "TrimOptions.force", "TrimOptions.timeout"),
    *("Operation.new", "Operation.from_json", "Transaction.apply_effect"),
    *("Transaction.splice", "TextField.in_units", "Space.store", "Space.attach", "Watch.subscription"),
}
# Each language has its own way to do these.
RUST_ONLY = {"Task.wait", "Watch.map", "Watch.observe", "Space.records"}
TYPED = ("Records.", "Readable.")


def parts_of(kind, name, part):
    [body] = re.findall(rf"^pub {kind} {name} \{{\n(.*?)^\}}", CORE, re.M | re.S)
    return re.findall(part, body, re.M)


def variants_of(name):
    return parts_of("enum", name, r"^    ([A-Z]\w*)")


@pytest.mark.parametrize("name", [name for name, it in EXPORTS.items() if isinstance(it, enum.EnumType)])
def test_an_enum_has_the_cores_cases(name):
    cases = [re.sub(r"\B(?=[A-Z])", "_", variant).upper() for variant in variants_of(name)]
    assert list(getattr(ffi, name).__members__) == list(EXPORTS[name].__members__) == cases


def test_each_kind_of_rule_has_a_class_with_its_fields():
    kinds = {
        f"{name}Rule": re.findall(r"(\w+):", body) for name, body in parts_of("enum", "Rule", r"^    (\w+) \{(.*)\}")
    }
    assert list(kinds) == [f"{name}Rule" for name in variants_of("Rule")] == [it.__name__ for it in KINDS.values()]
    assert kinds == {name: [field.name for field in dataclasses.fields(EXPORTS[name])] for name in kinds}


@pytest.mark.parametrize("name", [it for it in DATACLASSES if not issubclass(EXPORTS[it], triplicate.Rule)])
def test_a_record_has_the_cores_fields(name):
    in_core = "Sequence" if name == "NumberSequence" else name
    bodies = re.findall(rf"^pub struct {in_core}(?:<T>)? \{{\n(.*?)^\}}", CORE, re.M | re.S)
    fields = {field.name for field in dataclasses.fields(EXPORTS[name])}
    assert fields in [set(re.findall(r"^    pub (\w+):", body, re.M)) for body in bodies]


def test_every_error_has_its_exception():
    variants = variants_of("Error")
    assert len(variants) > 25
    assert [it for it in variants if not hasattr(ffi.TriplicateError, it) or f"{it}Error" not in EXPORTS] == []


def test_no_error_has_a_field_that_kotlins_throwable_has():
    variants = [getattr(ffi.TriplicateError, variant) for variant in variants_of("Error")]
    fields = {name for variant in variants for name in variant.__init__.__code__.co_varnames}
    assert "detail" in fields
    assert fields.isdisjoint({"message", "cause"})


def public_functions():
    """List the Rust API's methods as ``Type.method``."""
    folders = (ROOT / "core/src/api", ROOT / "core/replica/src/draft")
    sources = [path.read_text() for folder in folders for path in folder.rglob("*.rs")]
    blocks = re.findall(r"^impl(?:<.*?>)? (\w+)(?:<.*>)? \{\n((?s:.*?))^\}", "\n".join(sources), re.M)
    public = set(re.findall(r"^impl(?:<.*?>)? triplicate::(\w+)", (ROOT / "tests/api/rust.txt").read_text(), re.M))
    # Undo has a `Change` of its own, which apps never see.
    blocks = [(kind, body) for kind, body in blocks if kind in public - {"Change"}]
    return {f"{kind}.{name}" for kind, body in blocks for name in re.findall(r"^    pub (?:\w+ )?fn (\w+)", body, re.M)}


def names_in(kind):
    """List a class's methods, and the attributes that it sets."""
    return {*dir(kind), *kind.__init__.__code__.co_names}


def test_the_ffi_has_every_function_of_the_rust_api():
    def is_there(function):
        kind, name = function.split(".")
        kind = getattr(ffi, "RowsWatch" if kind == "Watch" else kind, None)
        return kind is not None and RENAMED.get(function, name) in names_in(kind)

    assert {it for it in public_functions() if not is_there(it) and not it.startswith(TYPED)} == FOLDED | RUST_ONLY


def test_python_has_every_method_of_the_handles():
    handles = ("Store", "Space", "Person", "Transaction", "Feed", "TextField", "TextEditor", "Records")
    methods = [
        it.replace("_cancellable", "_async").split(".") for it in public_functions() if it.split(".")[0] in handles
    ]
    missing = {f"{kind}.{name}" for kind, name in methods if name not in names_in(EXPORTS[kind])}
    assert missing == {"Transaction.apply_effect", "TextField.in_units", "Space.attachment_writer"}
