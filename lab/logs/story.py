"""All that a run's folder has to tell: the logs, and what only its result knows."""

from pathlib import Path

from lab.errors import BadInput
from lab.logs.files import LAB_FILE, LogReader, Record, by_time
from lab.logs.lines import lab_records
from lab.model.result import FILE_NAME, Result
from lab.model.result_reader import read_result


def result_beside(logs: Path) -> Result | None:
    try:
        return read_result(logs.resolve().parent / FILE_NAME)
    except BadInput:  # Logs are worth most when the run did not get as far as a result.
        return None


def from_result(logs: Path, result: Result | None) -> list[Record]:
    """Violations, as late news may yet excuse one while the lab runs. Also the steps, if the lab kept no log."""
    if result is None:
        return []
    return lab_records(result.origin, [] if (logs / LAB_FILE).exists() else result.timeline, result.violations)


def read_story(folder: Path) -> list[Record]:
    """From a run's folder, in order of time."""
    logs = folder / "logs"
    return sorted([*from_result(logs, result_beside(logs)), *LogReader(logs).read()], key=by_time)
