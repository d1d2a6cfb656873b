"""What all recoveries have in common."""

from abc import ABC, abstractmethod

from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.termination.monitor import Monitor


class Recovery(ABC):
    """Each is built once for a run, and keeps its own count of what it has tried."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.method, self.run = monitor, monitor.method, monitor.run

    @abstractmethod
    def __call__(self, diagnosis: Diagnosis) -> bool:
        """Move the run on, or decline."""
