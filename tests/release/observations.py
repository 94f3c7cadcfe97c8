"""What a user can see of effmat, through its executables and public names alone.

Run as a script with release 0.1.0 installed, this wrote stores/ and expected/. They are never written again:
a later release may add to what they hold, and may take nothing away.
"""

import csv
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import h5py
import numpy as np
from pydantic import BaseModel

import offline
import online
import schemas

HERE = Path(__file__).resolve().parent
MEDIA = sorted(path.stem for path in (HERE / "media").glob("*.toml"))
PLACES = np.array([[0.3, 0.2, 0.1], [0.9, 0.7, 0.8], [0.6, 0.03, 0.4]])
SAMPLE_DATASETS = ("points", "tensors", "errors", "standard_errors", "lower", "upper", "averages")
PUBLIC_CALLABLES = [
    "offline.build",
    "online.solve",
    "online.coefficient",
    "schemas.Medium.read",
    "schemas.Problem.read",
    "schemas.Store.read",
    "schemas.Store.write",
    "schemas.Store.__call__",
]


def medium(name):
    return HERE / "media" / f"{name}.toml"


def store(name):
    return HERE / "stores" / f"{name}.h5"


def problem(name):
    return HERE / "problems" / f"{name}.toml"


def as_json(command, *words, **options):
    return json.loads(command(*words, "--json", **options).stdout)


def flags(command, folder):
    facts = []
    for program in ("offline", "online"):
        listing = command(program, "--help").stdout
        facts += _flags_in(program, listing)
        for name in re.findall(r"^  (\w+)", listing.partition("Commands:")[2], re.MULTILINE):
            text = command(program, name, "-h").stdout
            arguments = re.findall(r"^  ([A-Z]+) ", text, re.MULTILINE)
            facts += [f"{program} {name} takes {' '.join(arguments)}", *_flags_in(f"{program} {name}", text)]
    return {"facts": facts}


def _flags_in(name, text):
    options = text.partition("Options:")[2].partition("Commands:")[0]
    for entry in re.split(r"\n  (?=-)", options)[1:]:
        short, flag, value = re.match(r"(?:(-\w), )?(--[\w-]+)( \S+)?", entry).groups()
        yield f"{name} {flag} takes {'a' if value else 'no'} value"
        if short:
            yield f"{name} {short} is {flag}"
        if "required]" not in entry:
            yield f"{name} {flag} is optional"
        if "Repeatable" in entry:
            yield f"{name} {flag} is repeatable"


def keys(command, folder):
    return {"facts": [*_keys_in("medium", schemas.Medium), *_keys_in("problem", schemas.Problem)]}


def _keys_in(path, annotation):
    if get_origin(annotation) is Literal:
        yield from (f"{path} may be {choice!r}" for choice in get_args(annotation))
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if "kind" in annotation.model_fields:
            path += f"({get_args(annotation.model_fields['kind'].annotation)[0]})"
        for name, field in annotation.model_fields.items():
            key = f"{path}.{field.alias or name}"
            yield from dict.fromkeys([key, f"{path}.{name}"])
            if not field.is_required():
                yield f"{key} is optional"
                default = field.get_default(call_default_factory=True)
                if default is not None and not isinstance(default, BaseModel):
                    yield f"{key} defaults to {default!r}"
            yield from _keys_in(key, field.annotation)
    else:
        for argument in get_args(annotation):
            yield from _keys_in(path, argument)


def python_names(command, folder):
    facts = [f"{each.__name__}.{name}" for each in (offline, online, schemas) for name in each.__all__]
    for name in facts:
        _named(name)
    for name in PUBLIC_CALLABLES:
        listed = inspect.signature(_named(name)).parameters.values()
        parameters = [each for each in listed if each.kind is not each.VAR_KEYWORD]
        facts.append(f"{name} needs {', '.join(p.name for p in parameters if p.default is p.empty)}")
        for index, each in enumerate(parameters):
            if each.kind is not each.KEYWORD_ONLY:
                facts.append(f"{name} takes {each.name} at {index}")
            if each.kind is not each.POSITIONAL_ONLY:
                facts.append(f"{name} takes {each.name} by name")
            if each.default is not each.empty:
                facts.append(f"{name} has {each.name}={each.default!r}")
    return {"facts": facts}


def _named(name):
    package, *parts = name.split(".")
    return reduce(getattr, parts, import_module(package))


def contents(path):
    """A_H, the error figures, the samples and the provenance report of a store."""
    opened = schemas.Store.read(path)
    with h5py.File(path) as file:
        names = ["errors/fit", "errors/fit_rms", "errors/cells", "averages/coefficients", "patches/lambda"]
        names += [f"samples/{name}" for name in SAMPLE_DATASETS]
        datasets = {name: file[name][()].tolist() for name in names if name in file}
        report = json.loads(file["provenance/report"][()])
        places = _places(file)
    values = opened(places).tolist()
    return {"values": values, "estimated_error": opened.estimated_error, "report": report, **datasets}


def _places(file):
    vertices = file["mesh/vertices"][()]
    return PLACES[:, : vertices.shape[1]] * vertices.max(axis=0) * 0.7


def old_store(name, command, folder):
    """What inspect, refit and export make of a store of the release."""
    with h5py.File(store(name)) as file:
        at = [word for place in _places(file) for word in ("--at", ",".join(map(str, place)))]
    refit = ("refit", store(name), "-o", "refit.h5", "--set", "reconstruction.weights=uniform")
    return {
        "contents": contents(store(name)),
        "inspect": as_json(command, "offline", "inspect", store(name), *at),
        "refit": as_json(command, "offline", *refit, cwd=folder),
        "refitted": contents(folder / "refit.h5"),
        "export": as_json(command, "offline", "export", store(name), "-o", "table.csv", cwd=folder),
        "exported": _columns(folder / "table.csv"),
    }


def _columns(path):
    with path.open(newline="") as file:
        return {name: list(map(float, rows)) for name, *rows in zip(*csv.reader(file), strict=True)}


def offline_commands(command, folder):
    run = partial(as_json, command, "offline", cwd=folder)
    points = ("--points", HERE / "media/points.csv")
    return {
        "init": run("init", "start"),
        "check": run("check", medium("smooth")),
        "check a tolerance": run("check", medium("phases-to-tolerance"), "--workers", 1),
        "cell in the middle": run("cell", medium("smooth"), "--set", "sampling.divisions=3"),
        "cell with bounds": run("cell", medium("regions"), "--at", "0.5,0.5"),
        "cell with noise": run("cell", medium("checkerboard"), "--at", "0.5,0.5"),
        "run": run("run", medium("field"), "-o", "field.h5", "--workers", 1),
        "run out of time": run("run", medium("smooth"), "-o", "late.h5", "--max-seconds", 0, status=75),
        "inspect against a formula": run("inspect", store("table"), "--exact", "[2 + x1, 1]"),
        "export at points": run("export", store("smooth"), "-o", "points.csv", *points),
        "exported at points": _columns(folder / "points.csv"),
    }


def online_command(name, command, folder, *options):
    printed = as_json(command, "online", "run", store("table"), problem(name), "-o", folder, *options)
    written = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*.*"))}
    summaries = {name: json.loads(path.read_text()) for name, path in written.items() if ".json" in name}
    return {"printed": printed, **summaries, "facts": [f"writes {name}" for name in written]}


def online_summary(name, store_name, command, folder):
    summary = online.solve(store(store_name), problem(name), verify=True).summary
    return json.loads(json.dumps(summary, default=np.ndarray.tolist))


OBSERVATIONS = {
    "flags": flags,
    "keys": keys,
    "python-names": python_names,
    "offline-commands": offline_commands,
    **{f"old-{name}": partial(old_store, name) for name in MEDIA},
    "online-steady": lambda command, folder: online_command("steady", command, folder, "--verify"),
    **{f"online-{name}": partial(online_command, name) for name in ("cases", "transient", "adaptive")},
    **{f"online-{name}": partial(online_summary, name, "table") for name in ("insulated", "exact")},
    "online-graded": partial(online_summary, "graded", "smooth"),
}


def record():
    environment = dict(os.environ)

    def command(name, *words, status=0, cwd=None):
        words = [Path(sys.executable).with_name(name), *map(str, words)]
        result = subprocess.run(words, capture_output=True, text=True, cwd=cwd, env=environment)
        assert result.returncode == status, result.stderr
        return result

    for name in MEDIA:
        if not store(name).exists():
            command("offline", "run", medium(name), "-o", store(name))
    for name, observe in OBSERVATIONS.items():
        path = HERE / "expected" / f"{name}.json"
        if not path.exists():
            with tempfile.TemporaryDirectory() as folder:
                seen = observe(command, Path(folder))
            path.write_text(_compact(seen) + "\n", "utf-8")


def _compact(value, indent=""):
    if isinstance(value, dict) and value:
        lines = [f"{json.dumps(key)}: {_compact(each, indent + ' ')}" for key, each in value.items()]
        return "{\n" + ",\n".join(f"{indent} {line}" for line in lines) + f"\n{indent}}}"
    if isinstance(value, list) and len(value) > 8 and isinstance(value[0], str):
        return json.dumps(value, indent=indent + " ")
    return json.dumps(value)


if __name__ == "__main__":
    record()
