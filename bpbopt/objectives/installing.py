"""How to get the programs and modules that the worked examples use."""

_PROGRAMS = {
    "ngspice": "apt install ngspice, or brew install ngspice",
    "ccx": "apt install calculix-ccx",
    "minisat": "apt install minisat, or brew install minisat",
    "redis-benchmark": "apt install redis-server",
    "gcc": "apt install gcc libc6-dev, or brew install gcc",
}
_PACKAGES = {"epanet": "owa-epanet", "sklearn": "scikit-learn", "simpy": "simpy"}


def for_program(name: str) -> str:
    """Return installation advice to append to a message, or "" if there is none."""
    return f". To install it: {_PROGRAMS[name]}" if name in _PROGRAMS else ""


def for_module(name: str) -> str:
    return f". To install it: pip install {_PACKAGES[name]}" if name in _PACKAGES else ""
