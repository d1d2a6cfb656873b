"""A file with differential equations, as a Problem, and with other values of its parameters."""

from fsqp_cli.core.problem import Problem, changed
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.readers.limits import loading
from fsqp_cli.readers.rereading import Model, Numbers
from fsqp_cli.readers.yaml.dynamics.translation import DynamicFormulation
from fsqp_cli.readers.yaml.expansion.translation import Changes, Translation


def simulated(translation: Translation) -> Problem:
    """Its warnings are those of compiling."""
    assert isinstance(translation.formulation, DynamicFormulation)
    return Simulated(translation.formulation.system).problem


class DynamicModel(Model):
    """It is read again for each value. That is quick, since it is written for one instant."""

    def _compiled(self, numbers: Numbers, earlier: object) -> Problem:
        with loading():
            translation = self.read(Changes(numbers))
            problem = simulated(translation)
        return changed(problem, warnings=(*translation.warnings, *problem.warnings))
