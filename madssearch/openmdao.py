"""madssearch as an OpenMDAO driver: `problem.driver = madssearch.openmdao.Driver(max_evals=100)`."""

from madssearch.frontends.openmdao_driver import Driver

__all__ = ["Driver"]
