"""List the public interface of the Python package: one fact a line, so that an added parameter only adds lines."""

import dataclasses
import enum
import inspect
import re
import typing
from collections.abc import Callable, Iterator
from inspect import Parameter

import triplicate
from triplicate._generated import ffi


def spelled(annotation: object) -> str:
    """Spell a type without the private modules that it comes from."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"\b(?:\w+\.)+", "", text)


def parameters_of(function: Callable[..., object]) -> Iterator[Parameter]:
    """List the parameters, with each keyword that ``**options`` stands for."""
    for it in inspect.signature(function).parameters.values():
        if typing.get_origin(it.annotation) is typing.Unpack:
            # A store's options are the only such keywords, and the FFI holds their defaults.
            defaults = vars(ffi.Options())
            for name, hint in typing.get_type_hints(typing.get_args(it.annotation)[0]).items():
                yield Parameter(name, it.KEYWORD_ONLY, default=defaults.get(name), annotation=hint)
        elif it.name != "self":
            yield it


def needed_by(function: Callable[..., object]) -> str:
    """Name the arguments that a call must give."""
    named = [it for it in parameters_of(function) if it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD)]
    return ", ".join(it.name for it in named if it.default is it.empty)


def function_facts(name: str, function: Callable[..., object]) -> Iterator[str]:
    """List how a function is called, and what it returns."""
    returned = spelled(inspect.signature(function).return_annotation)
    yield f"{name}(){' async' * inspect.iscoroutinefunction(function)} -> {returned}"
    yield f"{name}() needs ({needed_by(function)})"
    for form in typing.get_overloads(function):
        yield f"{name}() given ({needed_by(form)}) -> {spelled(inspect.signature(form).return_annotation)}"
    for place, it in enumerate(parameters_of(function)):
        where = "by keyword" if it.kind is it.KEYWORD_ONLY else f"{it.kind.description} {place}"
        default = "" if it.default is it.empty else f" = {it.default!r}"
        yield f"{name}({it.name}: {spelled(it.annotation)}{default}) {where}"


def constructor_facts(name: str, kind: type) -> Iterator[str]:
    """List how a dataclass is made, which is also how ``match`` takes it apart."""
    yield f"{name}() needs ({needed_by(kind)})"
    for place, it in enumerate(dataclasses.fields(kind)):
        value = it.default if it.default_factory is dataclasses.MISSING else it.default_factory()
        default = "" if value is dataclasses.MISSING else f" = {value!r}"
        yield f"{name}({it.name}{default}) {'by keyword' if it.kw_only else f'positional or keyword {place}'}"


def is_ours(kind: type) -> bool:
    """Tell whether the package defines a class."""
    return kind.__module__.startswith("triplicate.")


def is_public(base: type) -> bool:
    """Tell whether an app can name a base class, and has any reason to."""
    if is_ours(base):
        return any(base is getattr(triplicate, name) for name in triplicate.__all__)
    return base not in (object, enum.ReprEnum) and not base.__name__.startswith("_")


def class_facts(name: str, kind: type) -> Iterator[str]:
    """List a class's ancestors and members, inherited ones too."""
    yield from (f"{name} is {base.__name__}" for base in kind.__mro__[1:] if is_public(base))
    if isinstance(kind, enum.EnumType):
        yield from (f"{name}.{case} = {member.value!r}" for case, member in vars(kind)["_member_map_"].items())
        return
    for field, hint in typing.get_type_hints(kind).items():
        if not field.startswith("_"):
            yield f"{name}.{field}: {spelled(hint)}"
    is_data = dataclasses.is_dataclass(kind)
    if is_data:
        yield from constructor_facts(name, kind)
    members = {member: it for base in reversed(kind.__mro__) if is_ours(base) for member, it in vars(base).items()}
    for member, value in members.items():
        # A dataclass's special methods are generated, and differ between versions of Python.
        if member.startswith("_") and (is_data or not member.endswith("__")):
            continue
        if isinstance(value, property) and value.fget:
            yield f"{name}.{member}: {spelled(inspect.signature(value.fget).return_annotation)}"
        elif member == "__init__" and inspect.isfunction(value):
            yield from (f"{name}.{it}" for it in re.findall(r"self\.([a-z]\w*)(?:: .*)? = ", inspect.getsource(value)))
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield from function_facts(f"{name}.{member}", getattr(kind, member))


def facts() -> Iterator[str]:
    """List everything that the package exports."""
    for name in triplicate.__all__:
        value = getattr(triplicate, name)
        yield name
        if inspect.isclass(value):
            yield from class_facts(name, value)
        elif inspect.isfunction(value):
            yield from function_facts(name, value)


if __name__ == "__main__":
    print("\n".join(sorted(set(facts()))))
