"""How small LZMA makes some text, and how long that takes. Put a file of your own in DATA."""

import argparse
import doctest
import inspect
import lzma
import time

DATA = "".join(map(inspect.getsource, (argparse, doctest, inspect))).encode()


def measure(x):
    options = {
        "id": lzma.FILTER_LZMA2,
        "mode": getattr(lzma, f"MODE_{x['mode'].upper()}"),
        "mf": getattr(lzma, f"MF_{x['finder'].upper()}"),
        "dict_size": 1024 * x["dictionary_kb"],
        **{name: x[name] for name in ("nice_len", "depth", "lc", "lp", "pb")},
    }
    started = time.process_time()
    packed = lzma.compress(DATA, filters=[options])
    return {"bytes": len(packed), "ms": round(1000 * (time.process_time() - started), 1)}
