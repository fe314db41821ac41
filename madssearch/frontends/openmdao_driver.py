"""An OpenMDAO model as a problem with names.

Values stay unscaled, in the units that the model's author gave the driver. So results read as in the model,
and a journal outlives a change of scaling.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.frontends.constraints import opened
from madssearch.frontends.named.problem import named_problem, read_tolerances
from madssearch.frontends.named.result import NamedResult
from madssearch.frontends.named.simulation import Simulation
from madssearch.frontends.named.solve import run_simulation
from madssearch.frontends.named.variables import Axis, Variable, Variables
from madssearch.frontends.options import OPTIONS, refuse_unknown, with_defaults
from madssearch.problem.fingerprint import fingerprint
from madssearch.problem.goal import Goal, Limit, Objective
from madssearch.problem.outputs import FAILURE_MAGNITUDE, Outputs

_INSTALL = "pip install 'madssearch[openmdao]'"
try:
    import openmdao
    from openmdao.core import driver
    from openmdao.core.analysis_error import AnalysisError
except ImportError as error:
    raise ImportError(f"the driver needs OpenMDAO: {_INSTALL}") from error
# Earlier versions hand a driver scaled bounds, which would be misread without a sign.
if [int(part) for part in openmdao.__version__.split(".")[:2]] < [3, 45]:
    raise ImportError(f"the driver needs OpenMDAO 3.45 or later, not {openmdao.__version__}: {_INSTALL}")

# There is one model, so it runs one point at a time.
_OPTIONS = {name: default for name, default in OPTIONS.items() if name not in ("workers", "asynchronous")}


class Driver(driver.Driver):  # type: ignore[misc]
    """An OpenMDAO driver that optimises a model without derivatives.

    Parameters
    ----------
    **options : dict, optional
        Those of `madssearch.solve` with the same defaults, but for `workers` and `asynchronous`.

    Attributes
    ----------
    solution : scipy.optimize.OptimizeResult or None
        After a run, the result as `solve` gives it. The model then holds the best design.

    Examples
    --------
    >>> import openmdao.api as om
    >>> from madssearch.openmdao import Driver
    >>> problem = om.Problem(driver=Driver(max_evals=20), reports=False)
    >>> _ = problem.model.add_subsystem("bowl", om.ExecComp("f = (x - 3)**2"), promotes=["*"])
    >>> problem.model.add_design_var("x", lower=-5, upper=5)
    >>> problem.model.add_objective("f")
    >>> problem.setup().run_driver().success, problem.get_val("x").round(2).tolist()
    (True, [3.0])
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        known = list(self.options)
        refuse_unknown({name: None for name in options if name not in known}, known)
        self.options.update(options)
        for feature in (
            "optimization",
            "inequality_constraints",
            "equality_constraints",
            "two_sided_constraints",
        ):
            self.supports[feature] = True
        self.supports["distributed_design_vars"] = False
        self.supports._read_only = True
        self.solution: NamedResult | None = None
        self._failure = ""
        self._last_design: dict[str, Any] | None = None
        self._last_good_state = np.empty(0)

    def _declare_options(self) -> None:
        for name, default in _OPTIONS.items():
            self.options.declare(name, default=default, desc=f"The option {name} of madssearch.solve.")

    def _get_name(self) -> str:
        return "madssearch"

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        return {
            **super()._get_recorder_metadata(case_name),
            "success": int(not self._failure),
            "msg": self._failure,
        }

    def get_exit_status(self) -> str:
        return "SUCCESS" if self.solution is not None and self.solution.success else "FAIL"

    def run(self) -> bool:
        """Whether the run has failed, as OpenMDAO has it."""
        self.result.reset()
        self.iter_count, self.solution, self._last_design = 0, None, None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if self._problem().comm.size > 1:
            raise ValueError("the madssearch driver runs in one process, not under MPI")
        options = with_defaults({name: self.options[name] for name in _OPTIONS})
        variables, start = self._variables()
        goal = Goal((self._objective(),), tuple(self._limits(options["equality_tol"])))
        problem = named_problem(variables, goal, start, options, fingerprints=self._fingerprints())
        self._last_good_state = self._problem().model._outputs.asarray(copy=True)
        try:
            self.solution = run_simulation(_ModelSimulation(problem, variables, self), options)
        except BaseException as error:
            if isinstance(so_far := getattr(error, "result", None), NamedResult):
                self.solution = so_far
                self._set_design(so_far.design)
            raise
        if not self.solution.outputs:
            self._set_design(self.solution.design)
        elif self._last_design != self.solution.design:
            self._evaluate(self.solution.design)
        return not self.solution.success

    def _variables(self) -> tuple[Variables, dict[str, float]]:
        variables, start = Variables(), {}
        for name, values in self.get_design_var_values(driver_scaling=False).items():
            meta, size = self._designvars[name], np.size(values)
            columns = np.ravel(values).tolist(), *_ends(meta, size), _scalers(meta, size)
            for entry, value, lower, upper, scaler in zip(_entries(name, size), *columns, strict=True):
                if meta["discrete"]:
                    axis = Axis(entry, Variable(np.ceil(lower), upper, step=1))
                else:
                    axis = Axis(
                        entry, Variable(lower, upper), 1 if upper - lower < math.inf else 1 / abs(scaler)
                    )
                # OpenMDAO has had its say on a start outside the bounds.
                variables[entry], start[entry] = axis, min(max(value, lower), upper)
        if not variables:
            raise ValueError("the model has no design variables")
        return variables, start

    def _objective(self) -> Objective:
        values = self.get_objective_values(driver_scaling=False)
        if sum(map(np.size, values.values())) > 1:
            raise ValueError(
                "there are several objectives, and the driver takes one. Make the others constraints, "
                "or trace their front with madssearch.solve"
            )
        ((name, meta),) = self._objs.items()
        return Objective(self._output_name(name), maximize=_scalers(meta, 1)[0] < 0)

    def _limits(self, equality_tol: Any) -> Iterator[Limit]:
        tolerances = read_tolerances(equality_tol, self._cons)
        for name, values in self.get_constraint_values(driver_scaling=False).items():
            meta, size = self._cons[name], np.size(values)
            entries, outputs = _entries(name, size), _entries(self._output_name(name), size)
            for entry, output, lower, upper, scaler in zip(
                entries, outputs, *_ends(meta, size), _scalers(meta, size), strict=True
            ):
                if lower > upper:
                    raise ValueError(f"the constraint {entry} has its lower limit above its upper one")
                if math.isfinite(lower) or math.isfinite(upper):
                    tolerance = tolerances[name] / abs(scaler) if lower == upper else 0.0
                    yield Limit((output,), (lower,), (upper,), tolerance=tolerance, label=entry)

    def _output_name(self, name: str) -> str:
        """A response may be a design variable too, in other units or with other indices."""
        return f"response:{name}" if name in self._designvars else name

    def _fingerprints(self) -> dict[str, str]:
        responses = {self._output_name(name): meta for name, meta in self._responses.items()}
        return {
            f"the unit or the indices of {name}": fingerprint(meta["units"] or "", str(meta["indices"]))
            for name, meta in {**self._designvars, **responses}.items()
        }

    def _set_design(self, design: Mapping[str, Any]) -> None:
        for name, old in self.get_design_var_values(driver_scaling=False).items():
            new = np.array([design[entry] for entry in _entries(name, np.size(old))])
            if self._designvars[name]["discrete"]:
                self._set_design_var(name, new.reshape(np.shape(old)) if np.ndim(old) else new.item())
            else:
                self._set_design_var(name, new)

    def _evaluate(self, design: dict[str, Any]) -> Outputs:
        model = self._problem().model
        self._set_design(design)
        self._failure, self._last_design = "", design
        with driver.RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            try:
                self._run_solve_nonlinear()
            except AnalysisError as error:
                model._clear_iprint()
                self._failure = f"AnalysisError: {error}"
        responses = self.get_objective_values(driver_scaling=False) | self.get_constraint_values(
            driver_scaling=False
        )
        values = {
            entry: float(value)
            for name, vector in responses.items()
            for entry, value in zip(_entries(self._output_name(name), vector.size), vector.flat, strict=True)
        }
        if self._failure or not all(abs(value) < FAILURE_MAGNITUDE for value in values.values()):
            # The model's solvers start from its last outputs, so one divergence would spoil every later run.
            model._outputs.set_val(self._last_good_state)
        else:
            self._last_good_state = model._outputs.asarray(copy=True)
        return Outputs(note=self._failure) if self._failure else Outputs(raw=values)


@dataclass(frozen=True, eq=False)
class _ModelSimulation(Simulation):
    driver: Driver

    def __call__(self, x: Array) -> Outputs:
        return self.read(self.driver._evaluate(self.variables.design(x)), x)


def _entries(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


def _each(given: Any, default: float, size: int) -> Array:
    return np.broadcast_to(np.ravel(default if given is None else given).astype(float), size)


def _scalers(meta: Mapping[str, Any], size: int) -> list[float]:
    return list(_each(meta["total_scaler"], 1.0, size).tolist())


def _ends(meta: Mapping[str, Any], size: int) -> tuple[list[float], list[float]]:
    keys = ("lower", "upper") if meta.get("equals") is None else ("equals", "equals")
    lower, upper = opened(_each(meta[keys[0]], -np.inf, size), _each(meta[keys[1]], np.inf, size))
    return lower.tolist(), upper.tolist()
