"""The coordinates in which the solver works, so that its cost matrix is always the identity."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from backup_cbf_ros.model import SymbolicModel


@dataclass(frozen=True, eq=False)
class Frame:
    """A command is `stretch` times a point, and "nearest" is Euclidean among points.

    A matrix with no entries stands for the identity.
    """

    state: ca.MX
    stretch: ca.MX
    shrink: ca.MX  # its inverse
    push: ca.MX  # the slope in the point of what drives the flow: the command, or the acceleration

    @classmethod
    def of(cls, model: SymbolicModel) -> Frame:
        state, metric, none = ca.MX.sym("state", len(model.states)), model.metric, ca.SX(0, 0)
        stretch, shrink = (none, none) if metric is None else (metric.stretch, metric.shrink)
        push = stretch
        if model.inverse is not None:
            push = model.inverse.mobility() @ (1 if metric is None else stretch)
        function = ca.Function("frame", [model.x], [stretch, shrink, push], {"cse": True})
        return cls(state, *function(state))

    def points(self, commands: ca.MX) -> ca.MX:
        return self.shrink @ commands if self.shrink.numel() else commands

    def slopes(self, by_command: ca.MX) -> ca.MX:
        """Slopes in the point, from slopes in the command. Each is a column."""
        return self.stretch.T @ by_command if self.stretch.numel() else by_command

    def outputs_with(self, anchor: ca.MX) -> dict[str, ca.MX]:
        """For a kernel: both matrices as NumPy reads them, and the command `anchor` as a point."""
        if not self.shrink.numel():
            return {}
        return {"stretch": self.stretch.T, "shrink": self.shrink.T, "anchor": self.points(anchor)}
