"""Which routers a starting router knows of from others' LSAs, and has yet to hear from."""

from routerd.model.config import RouterId
from routerd.protocol.database import Database


class RollCall:
    def __init__(self, own: RouterId, database: Database) -> None:
        self.absent: set[RouterId] = set()
        """Those that links lead to from here, and that have not told of any link themselves."""
        self._named, self._database = {own}, database

    @property
    def has_begun(self) -> bool:
        """Whether this router has a link."""
        return len(self._named) > 1

    def hear(self, origin: RouterId) -> None:
        """Its LSA has changed. The LSAs of the routers behind it may have come first."""
        frontier = [origin] if origin in self._named else []
        for router in frontier:
            lsa = self._database.links(router)
            if lsa and lsa.links:
                self.absent.discard(router)
                new = {link.neighbor for link in lsa.links} - self._named
                self._named |= new
                self.absent |= new
                frontier += new
