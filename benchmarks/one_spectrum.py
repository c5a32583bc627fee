"""Make H and He spectra of a store up to a time, and print this process's most bytes resident."""

import sys

from benchmarks.measure import peak_bytes
from crs_core import analysis, open_store

if __name__ == "__main__":
    analysis.spectrum(open_store(sys.argv[1]), "isee3", ["H", "He"], combine=True, stop=int(sys.argv[2]))
    print(peak_bytes())
