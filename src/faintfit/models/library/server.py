"""A program that evaluates one of the library's models, until its connection closes.

It runs apart from faintfit, because some models end their process. Its arguments are the
connection's descriptor, the model's name and a table of abundances.
"""

import ctypes
import sys
from multiprocessing.connection import Connection

import numpy as np


def main(descriptor: str, name: str, abundance_table: str) -> None:
    import xspectrampoline

    library, connection = xspectrampoline.get_libraries(), Connection(int(descriptor))
    library.lib_xs_functions.FPSOLR(abundance_table.encode(), ctypes.byref(ctypes.c_int(0)))
    model, flush = library.get_model(f"C_{name}"), ctypes.CDLL(None).fflush
    while True:
        try:
            edges, values = connection.recv()
        except EOFError:
            return
        for point in values:
            spectrum = np.zeros(len(edges) - 1)
            model(edges.copy(), point.copy(), spectrum, np.zeros_like(spectrum))
            flush(None)
            connection.send_bytes(spectrum.tobytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
