"""Where the parts of a router leave their actions, in the order in which they must be carried out."""

from routerd.model.actions import Action, Level, Log


class Outbox:
    def __init__(self) -> None:
        self.is_debugging = False
        """Whether debug records that are costly to make are wanted. The driver filters all the others."""
        self._actions: list[Action] = []

    def put(self, action: Action) -> None:
        self._actions.append(action)

    def log(self, level: Level, event: str, /, **fields: object) -> None:
        self._actions.append(Log(level, event, fields))

    def take(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions
