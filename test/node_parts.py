"""The filter node's plain classes, put together with no ROS."""

from types import SimpleNamespace

from backup_cbf_ros.nodes.common.parameters import Parameters
from backup_cbf_ros.nodes.filter.commander import Commander
from backup_cbf_ros.nodes.filter.intake.inputs import Inputs
from backup_cbf_ros.nodes.filter.reporting.health import Health
from backup_cbf_ros.nodes.filter.settings import PARAMETERS, configure

PERIOD = 0.005


def configured(**overrides):
    defaults = {name: default for name, (default, _) in PARAMETERS.items()}
    return configure(Parameters({**defaults, "model": "pendulum", **overrides}))


def parts(**overrides):
    return assembled(*configured(**overrides))


def assembled(safety, settings):
    log = []
    inputs = Inputs(safety.model, settings, log.append)
    return SimpleNamespace(
        safety=safety,
        settings=settings,
        log=log,
        inputs=inputs,
        commander=Commander(safety, settings, inputs),
        health=Health(safety, settings, inputs, log.append),
    )
