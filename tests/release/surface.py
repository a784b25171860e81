"""What programs can depend on, as JSON. It runs in the release's tree as well as in this one."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import msgspec
import typer

import lab
import routerd.schemes
from lab.cli import main as routerlab
from routerd.daemon import main as daemon

SCHEMES = ("Spf", "Speed", "Gallager", "Eate", "GreenTe", "Rod", "Guarded")


def signature(function):
    """Each parameter as name, kind and default. Annotations are left out, as private types may be renamed."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else re.sub(" at 0x.*", "", repr(each.default))]
        for each in inspect.signature(function).parameters.values()
    ]


def members(owner):
    """The public members that our own classes define: the signature of a method, and None for anything else."""
    found = {}
    for base in reversed(owner.__mro__):
        if base.__module__.partition(".")[0] in ("lab", "routerd"):
            for name in [*inspect.get_annotations(base), *vars(base)]:
                if not name.startswith("_") or (name == "__init__" and owner.__name__ != "Host"):
                    value = getattr(owner, name, None)
                    found[name] = signature(value) if inspect.isfunction(value) or inspect.ismethod(value) else None
    return found


def names():
    found = {}
    for module in (lab, routerd.schemes):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = signature(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": shape for member, shape in members(value).items()}
    return found


def scheme_defaults():
    schemes = {name.lower(): getattr(import_module(f"routerd.schemes.{name.lower()}"), name) for name in SCHEMES}
    return {name: msgspec.to_builtins(scheme.parameter_type()) for name, scheme in schemes.items()}


def commands():
    """Each command's arguments in order, and its flags with their defaults."""
    found = {}
    for name, command in typer.main.get_group(routerlab._application(list(routerlab._MODULES))).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        flags = [each for each in command.params if each not in arguments]
        found[f"routerlab {name}"] = {
            "required": sum(each.required for each in command.params),
            "arguments": len(arguments),
            "flags": {flag: repr(each.default) for each in flags for flag in [*each.opts, *each.secondary_opts]},
        }
    actions = daemon._parser([])._actions
    flags = {flag: repr(action.default) for action in actions for flag in action.option_strings}
    found["routerd"] = {"required": sum(action.required for action in actions), "arguments": 0, "flags": flags}
    return found


def log_events():
    """Those that the source spells out. The others, such as `link.waking`, are in the stored logs."""
    found = set()
    for path in Path(routerd.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(call, ast.Call):
                texts = [each.value for each in ast.walk(call) if isinstance(each, ast.Constant)]
                if "log" in ast.unparse(call.func).lower() or any(each.arg == "event" for each in call.keywords):
                    found |= {text for text in texts if re.fullmatch(r"[a-z]+\.[a-z_]+", str(text))}
    return sorted(found)


def daemon_config(path):
    config = import_module("routerd.daemon.config").load_config(path)
    return json.loads(msgspec.json.encode(config, enc_hook=str))


if __name__ == "__main__":
    parts = {"names": names(), "schemes": scheme_defaults(), "commands": commands(), "events": log_events()}
    print(json.dumps(parts | {"daemon": daemon_config("inputs/routerd.yaml")}))
