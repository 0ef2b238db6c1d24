"""A Kalman filter with odometry may believe what the ROS bridge sends. ROS's own classes are stood in for."""

import importlib.util
import json
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock, patch

import numpy as np
import pytest

from benchmarks.evening import CHI_SQUARED_95, follow
from edge.locate import load_model
from trainer.twin import Evening, World

ROS = (
    "rclpy",
    "rclpy.executors",
    "rclpy.node",
    "geometry_msgs",
    "geometry_msgs.msg",
    "rcl_interfaces",
    "rcl_interfaces.msg",
)
POSITION = {"time": 1750000000, "x": 3, "y": 1, "var_x": 0.25, "cov_xy": 0, "var_y": 0.25}


class Pose:
    def __init__(self):
        pose = SimpleNamespace(position=SimpleNamespace(), orientation=SimpleNamespace())
        self.header, self.pose = (
            SimpleNamespace(stamp=SimpleNamespace()),
            SimpleNamespace(pose=pose, covariance=np.zeros(36)),
        )


def relayed(positions, **parameters):
    """The poses that the node publishes of these positions, each as its time, x and y, and their covariance."""
    poses, given = [], {"site": "flat", "device": "robot"} | parameters

    class Node:
        def __init__(self, name):
            self.create_timer = self.get_logger = MagicMock()
            self.create_publisher = lambda *_: SimpleNamespace(publish=poses.append)
            self.declare_parameter = lambda name, default, _: SimpleNamespace(value=given.get(name, default))

    modules = dict.fromkeys(ROS, MagicMock(Node=Node, PoseWithCovarianceStamped=Pose))
    spec = importlib.util.spec_from_file_location("bridge", Path(__file__).parents[2] / "deploy/ros/csiloc_bridge.py")
    with patch("paho.mqtt.client.Client") as client, patch.dict(sys.modules, modules):
        spec.loader.exec_module(bridge := importlib.util.module_from_spec(spec))
        bridge.Bridge()
    for position in positions:
        client.return_value.on_message(None, None, SimpleNamespace(payload=json.dumps(position)))
    return [
        (
            each.header.stamp.sec + each.header.stamp.nanosec / 1e9,
            [at.x, at.y],
            each.pose.covariance.reshape(6, 6)[:2, :2],
        )
        for each in poses
        for at in [each.pose.pose.position]
    ]


def fused(truth, poses, drift_m, rng):
    """The share of the time in which the filter's 95% ellipse holds the truth, and its RMSE.

    The odometry's error is a random walk, of `drift_m` along each axis in a metre.
    """
    due = {round((time - truth.time[0]) * 10): (xy, covariance) for time, xy, covariance in poses}
    mean, spread, errors, held = np.zeros(2), 1e6 * np.eye(2), [], []
    for step in range(min(due), len(truth)):
        moved = truth.xy[step] - truth.xy[max(step - 1, 0)]
        variance = drift_m**2 * np.linalg.norm(moved)
        mean, spread = mean + rng.normal(moved, np.sqrt(variance)), spread + variance * np.eye(2)
        if step in due:
            gain = spread @ np.linalg.inv(spread + due[step][1])
            mean, spread = mean + gain @ (due[step][0] - mean), spread - gain @ spread
        errors.append(error := mean - truth.xy[step])
        held.append(error @ np.linalg.solve(spread, error) < CHI_SQUARED_95)
    return np.mean(held), np.sqrt(np.square(errors).sum(1).mean())


def positions_of(fixes):
    return [{key: getattr(fix, key) for key in (*POSITION, "vx", "vy", "moving")} for fix in fixes]


@pytest.fixture(scope="module")
def drive(flat):
    """Five minutes of a robot that drives and parks in the flat, and the hub's positions of it."""
    model, evening = load_model(flat.default_model), Evening(World(flat.site, "csi", 0), 300, "robot")
    return evening.truth, positions_of(follow(model, evening.readings(model.features)))


@pytest.mark.parametrize("drift_m", [0.02, 0.1])
def test_a_filter_with_odometry_is_covered_and_would_not_be_by_every_fix(drive, drift_m):
    truth, positions = drive
    (covered, rmse), (naive, naive_rmse) = (
        fused(truth, relayed(positions, **given), drift_m, np.random.default_rng(0))
        for given in ({}, {"correlation_m": 0})
    )
    assert covered >= 0.88 > naive
    assert rmse < 1.5 * naive_rmse  # So it is not covered merely by being told nothing.


def test_a_parked_robots_hour_counts_as_about_two_fixes_and_the_first_is_not_widened():
    poses = relayed(
        POSITION | {"time": POSITION["time"] + k / 2, "x": 3 + k % 3 / 10, "moving": 0} for k in range(7200)
    )
    assert len(poses) == 3600 and poses[0][2].tolist() == [[0.25, 0], [0, 0.25]]
    assert sum(0.25 / covariance[0, 0] for _, _, covariance in poses) == pytest.approx(2, abs=0.01)


def test_without_correlation_every_position_is_relayed_as_it_is():
    poses = relayed((POSITION | {"time": POSITION["time"] + k / 10} for k in range(20)), correlation_m=0)
    assert [covariance[0, 0] for _, _, covariance in poses] == [0.25] * 20
