"""How traffic spreads over next hops. Every model of load, in the router and in the lab, rests on this."""

from dataclasses import dataclass
from typing import Any

from routerd.model.arrays import Bools, Floats, Ints, np
from routerd.routing.topology import Topology


@dataclass(frozen=True, eq=False)
class Hops:
    """Next hops as steps between cells. A cell is one router's traffic for one destination.

    In a table of [router, column], with a column for each destination in question, cells are numbered row by row.
    """

    cells: int
    here: Ints
    there: Ints
    share: Floats
    """Of what passes the cell `here`."""
    arc: Ints

    @classmethod
    def of(cls, topology: Topology, weights: Floats | Bools) -> "Hops":
        """Each router splits its traffic in proportion to `weights[arc, column]`."""
        width = weights.shape[1]
        arcs, columns = np.divmod(np.flatnonzero(weights), width or 1)
        here = topology.tail[arcs] * width + columns
        there = topology.head[arcs] * width + columns
        return cls.splitting(len(topology.routers) * width, here, there, weights[arcs, columns], arcs)

    @classmethod
    def splitting(cls, cells: int, here: Ints, there: Ints, weight: Floats | Bools, arc: Ints) -> "Hops":
        return cls(cells, here, there, weight / np.bincount(here, weight)[here], arc)

    def passing(self, entering: Floats, most_hops: int | None = None) -> Floats:
        """What passes each cell, given what enters there. Steps that may form a loop need `most_hops`."""
        wave = entering.ravel()
        passing = wave.astype(float)
        here, there, share = self.here, self.there, self.share
        for _ in range(self.cells if most_hops is None else most_hops):
            if not len(here):
                break
            wave = np.bincount(there, wave[here] * share, self.cells).astype(float, copy=False)
            passing += wave
            is_fed = np.zeros(self.cells, dtype=bool)
            is_fed[there] = True
            live = is_fed[here].nonzero()[0]
            here, there, share = here[live], there[live], share[live]
        return passing

    def passing_in_order(self, entering: Floats) -> Floats:
        """As `passing`, for steps that form no loop. It takes each step once, and not once for every hop before it.

        A cell passes its traffic on when all of it has arrived (Kahn's topological order).
        """
        passing = entering.astype(float).ravel()
        by_cell = np.argsort(self.here, kind="stable")
        leaving = np.bincount(self.here, minlength=self.cells)
        first = np.cumsum(leaving) - leaving
        awaited = np.bincount(self.there, minlength=self.cells)
        place = np.empty(self.cells, dtype=np.intp)
        ready = np.flatnonzero(awaited == 0)
        while len(ready):
            ways = leaving[ready]
            steps = by_cell[_ranges(first[ready], ways)]
            there = self.there[steps]
            np.add.at(passing, there, np.repeat(passing[ready], ways) * self.share[steps])
            np.subtract.at(awaited, there, 1)
            complete = there[awaited[there] == 0]
            place[complete] = places = np.arange(len(complete))
            ready = complete[place[complete] == places]  # each only once, though several steps may reach it
        return passing

    def sent(self, entering: Floats) -> Floats:
        """What takes each step."""
        return self.passing(entering)[self.here] * self.share

    def load(self, entering: Floats, arcs: int, in_order: bool = False) -> Floats:
        passing = self.passing_in_order(entering) if in_order else self.passing(entering)
        return np.bincount(self.arc, passing[self.here] * self.share, arcs).astype(float)

    def mean(self, cost: Floats, at_end: Floats | float = 0.0) -> Floats:
        """For each cell, the mean over its paths of the steps' `cost`. It is infinite where a path loops."""
        mean = np.full(self.cells, np.inf)
        while True:
            shorter = at_end + np.bincount(self.here, self.share * (cost + mean[self.there]), self.cells)
            if np.array_equal(shorter, mean):
                return mean
            mean = shorter

    def shares(self, starts: Ints, arcs: int) -> Any:
        """Sparse [one of `starts`, arc]: how much of the traffic that enters at a cell the arc carries."""
        from scipy.sparse import csr_array

        advance = csr_array((self.share, (self.here, self.there)), (self.cells, self.cells))
        crossing = csr_array((self.share, (self.here, self.arc)), (self.cells, arcs))
        shape = len(starts), self.cells
        position = csr_array((np.ones(len(starts)), (np.arange(len(starts)), starts)), shape)
        visits = [position.tocoo()]
        while position.nnz:
            position = position @ advance
            visits.append(position.tocoo())
        share, row, cell = (np.concatenate([getattr(each, part) for each in visits]) for part in ("data", "row", "col"))
        return csr_array((share, (row, cell)), shape) @ crossing


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each, one after the other."""
    places = np.cumsum(lengths) - lengths
    return np.asarray(np.repeat(starts - places, lengths) + np.arange(lengths.sum()))
