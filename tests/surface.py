"""What programs and scripts can call: public names, their parameters, and the commands' flags."""

import inspect

import streamldp
from streamldp import beam, theory
from streamldp._cli.commands import cli


def surface():
    """By name, its parameters in order, each as [name, kind, whether it is required]."""
    found = {}
    for module in (streamldp, beam, theory):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(thing)
            for member in vars(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_"):
                    found[f"{path}.{member}"] = parameters(getattr(thing, member))
    for name, command in cli.commands.items():
        found[f"streamldp {name}"] = [
            [flag, "flag" if getattr(option, "is_flag", False) else option.nargs, option.required]
            for option in command.params
            for flag in option.opts
        ]
        for option in command.params:
            for choice in getattr(option.type, "choices", ()):
                found[f"streamldp {name} {option.opts[0]} {choice}"] = []
    return found


def parameters(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        [p.name, p.kind.name, p.default is p.empty and "VAR" not in p.kind.name]
        for p in inspect.signature(thing).parameters.values()
    ]
