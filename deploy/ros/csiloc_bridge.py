#!/usr/bin/env python3
"""A ROS 2 node that publishes one csiloc device's positions as geometry_msgs/PoseWithCovarianceStamped on `pose`.

It needs rclpy, which brings NumPy, and paho-mqtt, and nothing of csiloc:

    python3 csiloc_bridge.py --ros-args -p host:=127.0.0.1 -p site:=hall -p device:=robot

It broadcasts no transform. Let robot_localization fuse x and y alone; docs/mqtt.md has the settings. Poses
are thinned and widened so that a filter may take their errors for independent, unless `correlation_m` is 0.
"""

import json
import math
import os
import sys
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from paho.mqtt import client as mqtt
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node

# m² or rad², of height and orientation. csiloc measures neither, so a filter should ignore them.
UNKNOWN_VARIANCE = 1e6
QUIET_S = 10  # Between two warnings of one kind.
KEEPALIVE_S = 10  # MQTT's keep-alive, as the hub has it. It bounds how long a dead broker goes unnoticed.
RETRY_S = (1, 4)  # The wait between attempts to connect doubles from the first to the second.
QUEUED_POSES = 10  # The publisher's history.
# Errors are alike over about this distance, as simulated robots show. At rest only people and doors change them.
CORRELATION_M, CORRELATION_S = 4.0, 1800.0
JITTER_M = 0.5  # A position that is not called moving has still moved once it is this far off, as a slow robot's may.
INTERVAL_S = 1.0  # The least between two poses.
# The node's parameters, with their defaults. Offsets are in metres.
PARAMETERS = {
    "host": "127.0.0.1",
    "port": 1883,
    "username": "",
    "ca_file": "",
    "site": "",
    "device": "",
    "frame_id": "map",
    "offset_x": 0.0,
    "offset_y": 0.0,
    "offset_z": 0.0,
    "rotation_deg": 0.0,
    "correlation_m": CORRELATION_M,
}


class Placement(NamedTuple):
    """Where the plan lies in a ROS frame: its origin in metres, and its x axis anticlockwise from the frame's."""

    frame_id: str
    offset_x: float
    offset_y: float
    offset_z: float
    rotation_deg: float


class Novelty:
    """How much a position adds to those before it. A filter that fused each in full would be far too sure.

    The error is taken for a Gauss-Markov process along the way. After d metres and t seconds it correlates with the
    last by r = exp(-d / length - t / CORRELATION_S), and is worth this share of an independent one:

        (1 - r) / (1 + r) = tanh((d / length + t / CORRELATION_S) / 2).
    """

    def __init__(self, length_m: float = CORRELATION_M) -> None:
        self._length_m, self._time, self._xy = length_m, math.inf, (0.0, 0.0)

    def share(self, time: float, xy: tuple[float, float], moving: float) -> float:
        """1 for the first position, or if the clock was set back; 0 for one that is not to be sent."""
        seconds, metres = time - self._time, math.dist(xy, self._xy)
        if self._length_m > 0 and 0 < seconds < INTERVAL_S:
            return 0.0
        at_rest = moving < 0.5 and metres < JITTER_M and seconds > 0
        self._time, self._xy, metres = (time, self._xy, 0.0) if at_rest else (time, xy, metres)
        if self._length_m <= 0 or seconds <= 0:
            return 1.0
        return math.tanh((metres / self._length_m + seconds / CORRELATION_S) / 2)


def to_pose(payload: bytes, plan: Placement, novelty: Novelty | None = None) -> PoseWithCovarianceStamped | None:
    """A position's JSON as a pose, stamped with the time of its newest frame; None if `novelty` thins it out.

    For the plan's rotation R and offset t, a position p with covariance C becomes R p + t with covariance R C R'.
    That is divided by the position's share of novelty.
    """
    position = {"z": 0.0, "moving": 1.0} | json.loads(payload)
    numbers = [float(position[key]) for key in ("time", "x", "y", "z", "var_x", "cov_xy", "var_y", "moving")]
    time, x, y, z, var_x, cov_xy, var_y, moving = numbers
    if not (all(map(math.isfinite, numbers)) and 0 <= time < 2**31 and 0 <= moving <= 1):
        raise ValueError("a number is out of range")
    if not (share := novelty.share(time, (x, y), moving) if novelty else 1.0):
        return None
    cos, sin = math.cos(math.radians(plan.rotation_deg)), math.sin(math.radians(plan.rotation_deg))
    rotation = np.array([[cos, -sin], [sin, cos]])
    message = PoseWithCovarianceStamped()
    message.header.frame_id = plan.frame_id
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(time * 1e6) * 1000, 10**9)
    point = message.pose.pose.position
    point.x, point.y = (rotation @ [x, y] + [plan.offset_x, plan.offset_y]).tolist()
    point.z = z + plan.offset_z
    message.pose.pose.orientation.w = 1.0
    covariance = message.pose.covariance  # 6 by 6, row by row: x, y, z, roll, pitch, yaw.
    covariance[::7] = UNKNOWN_VARIANCE  # The diagonal.
    covariance[[0, 1, 6, 7]] = (rotation @ [[var_x, cov_xy], [cov_xy, var_y]] @ rotation.T).ravel() / share
    return message


class Bridge(Node):
    def __init__(self, **options: object) -> None:
        super().__init__("csiloc_bridge", **options)
        given = {name: self._parameter(name, default) for name, default in PARAMETERS.items()}
        if not (given["site"] and given["device"]):
            raise SystemExit("csiloc_bridge: name what to follow, with --ros-args -p site:=SITE -p device:=DEVICE")
        self._topic = f"csiloc/{given['site']}/device/{given['device']}/position"
        self._plan = Placement(*(given[name] for name in Placement._fields))
        self._novelty = Novelty(given["correlation_m"])
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "pose", QUEUED_POSES)
        self._refused = False
        versions = getattr(mqtt, "CallbackAPIVersion", None)  # Ubuntu's paho 1 has none.
        self._client = mqtt.Client(versions.VERSION2) if versions else mqtt.Client()
        if given["username"]:
            self._client.username_pw_set(given["username"], os.environ.get("CSILOC_MQTT_PASSWORD"))
        if given["ca_file"]:
            try:
                self._client.tls_set(given["ca_file"])
            except OSError as error:
                raise SystemExit(f"csiloc_bridge: ca_file: {error}; give the broker's certificate") from None
        self._client.on_connect, self._client.on_message = self._on_connect, self._on_message
        self._client.on_connect_fail = self._on_connect_fail
        self._client.reconnect_delay_set(*RETRY_S)
        self._client.connect_async(given["host"], given["port"], keepalive=KEEPALIVE_S)
        self._client.loop_start()
        self.create_timer(QUIET_S, self._check_broker)

    def destroy_node(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
        super().destroy_node()

    def _parameter(self, name: str, default: Any) -> Any:
        """Of the default's type. ROS itself would refuse `offset_x:=3` as no float, and `site:=101` as no text."""
        value = self.declare_parameter(name, default, ParameterDescriptor(dynamic_typing=True)).value
        with suppress(TypeError, ValueError, OverflowError):
            if isinstance(default, str) or math.isfinite(float(value)):
                return type(default)(value)
        raise SystemExit(f"csiloc_bridge: {name}: {value!r} is not a number; write it like {name}:={default}")

    def _on_connect(self, client: mqtt.Client, _: object, __: object, reason: Any, *___: object) -> None:
        self._refused = reason != 0
        if self._refused:
            fix = "check username and CSILOC_MQTT_PASSWORD"
            message = f"the broker refuses the bridge ({mqtt.connack_string(reason)}); {fix}"
            self.get_logger().error(message, throttle_duration_sec=QUIET_S)
        else:
            client.subscribe(self._topic)

    def _on_connect_fail(self, *_: object) -> None:
        """paho calls this while it handles the error, but does not pass the error on."""
        message = f"cannot connect to the broker ({sys.exc_info()[1]}); check host, port and ca_file"
        self.get_logger().error(message, throttle_duration_sec=QUIET_S)

    def _on_message(self, _: object, __: object, message: mqtt.MQTTMessage) -> None:
        try:
            if pose := to_pose(message.payload, self._plan, self._novelty):
                self._poses.publish(pose)
        except Exception as error:  # One that escaped would end paho's thread unnoticed.
            self.get_logger().warning(f"dropped a message on {self._topic}: {error!r}", throttle_duration_sec=QUIET_S)

    def _check_broker(self) -> None:
        if not (self._client.is_connected() or self._refused):
            self.get_logger().warning("not connected to the broker; check host, port and ca_file")


def main() -> None:
    rclpy.init()
    bridge = Bridge()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(bridge)
    bridge.destroy_node()


if __name__ == "__main__":
    main()
