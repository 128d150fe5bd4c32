"""The reconstruction methods. CONTRIBUTING.md shows how to add one."""

from recon.errors import InputError
from recon.methods import best, live, paper
from recon.methods.base import Method

METHOD_TABLE: dict[str, Method] = {
    "live": live.METHOD,
    "paper": paper.METHOD,
    "best": best.METHOD,
}


def method_named(name: str) -> Method:
    if name not in METHOD_TABLE:
        raise InputError(f"There is no method {name!r}. Choose one of {', '.join(METHOD_TABLE)}.")
    return METHOD_TABLE[name]
