"""Between the mission's plain types and ROS messages.

A dataclass and the message of the same name are matched field by field. The few that differ
in shape have a pair of functions here.
"""

import array
import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Float64, Header, String, UInt8MultiArray

from dyncov_ros import msg
from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.nodes.rotation import quaternion_of, yaw_of
from dyncov_ros.planning.plan import Plan
from dyncov_ros.protocol.documents import field_types
from dyncov_ros.protocol.messages import Battery, IssuedPlan, Pose, Sample, Velocity
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.simulation.body import YAW_DIGITS

if TYPE_CHECKING:
    from dyncov_ros.channel.estimator import Prediction
    from dyncov_ros.protocol.forecast import Forecast

MAP_FRAME = "map"
# `virtual` is a keyword of C++, which the messages are generated for too.
_RENAMED = {"virtual": "is_virtual"}
# A gauge may overshoot a full charge, but not by this much: a driver above it counts in percent.
_FULLEST = 1.5
_IDLE_CURRENT_A = 0.05
_STATUS_OF = {
    None: BatteryState.POWER_SUPPLY_STATUS_UNKNOWN,
    True: BatteryState.POWER_SUPPLY_STATUS_CHARGING,
    False: BatteryState.POWER_SUPPLY_STATUS_DISCHARGING,
}


class Codec(NamedTuple):
    ros_type: Any
    to_ros: Callable[[Any], Any]
    from_ros: Callable[[Any], Any]


def stamp_of(time_s: float) -> Time:
    seconds, nanoseconds = divmod(round(max(time_s, 0.0) * 1e9), 10**9)
    return Time(sec=min(seconds, 2**31 - 1), nanosec=nanoseconds)


def seconds_of(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def codec_of(kind: Any) -> Codec:
    """How values of a mission type, or of a tuple of one, cross to ROS and back."""
    if kind not in _CODECS:
        _CODECS[kind] = _derive(kind)
    return _CODECS[kind]


def _derive(kind: Any) -> Codec:
    if get_origin(kind) is tuple:
        item = codec_of(get_args(kind)[0])
        return Codec(
            None,
            lambda values: [item.to_ros(value) for value in values],
            lambda values: tuple(item.from_ros(value) for value in values),
        )
    if get_origin(kind) is Literal:
        return codec_of(str)
    if not dataclasses.is_dataclass(kind):
        return Codec(None, kind if kind in (bool, float, str) else int, kind)
    codec = _field_by_field(kind)
    return _with_sample_details(codec) if hasattr(codec.ros_type, "details") else codec


def _field_by_field(kind: Any) -> Codec:
    """A field X that may be None has a flag X_known beside it in the message."""
    ros_type, fields = getattr(msg, kind.__name__), []
    for name, hint in field_types(kind).items():
        optional = type(None) in get_args(hint)
        codec = codec_of(get_args(hint)[0] if optional else hint)
        fields.append((name, _RENAMED.get(name, name), codec, optional and f"{name}_known"))

    def to_ros(value: Any) -> Any:
        items = {}
        for name, ros_name, codec, flag in fields:
            if (item := getattr(value, name)) is not None:
                items[ros_name] = codec.to_ros(item)
            if flag:
                items[flag] = item is not None
        return ros_type(**items)

    def from_ros(message: Any) -> Any:
        items = {}
        for name, ros_name, codec, flag in fields:
            known = not flag or getattr(message, flag)
            items[name] = codec.from_ros(getattr(message, ros_name)) if known else None
        return kind(**items)

    return Codec(ros_type, to_ros, from_ros)


def _with_sample_details(plain: Codec) -> Codec:
    """What RssiSample has no field for travels in a list beside the samples."""

    def to_ros(value: Any) -> Any:
        message = plain.to_ros(value)
        if any(sample.at_least or sample.transmitter for sample in value.samples):
            message.details = [
                msg.SampleDetail(at_least=sample.at_least, transmitter=sample.transmitter)
                for sample in value.samples
            ]
        return message

    def from_ros(message: Any) -> Any:
        value = plain.from_ros(message)
        if not message.details:
            return value
        samples = (
            dataclasses.replace(sample, at_least=detail.at_least, transmitter=detail.transmitter)
            for sample, detail in zip(value.samples, message.details, strict=True)
        )
        return dataclasses.replace(value, samples=tuple(samples))

    return Codec(plain.ros_type, to_ros, from_ros)


def point_to_ros(point: Point) -> geometry.Point:
    return geometry.Point(x=float(point[0]), y=float(point[1]))


def pose_to_ros(pose: Pose) -> geometry.Pose:
    return geometry.Pose(position=point_to_ros(pose.position), orientation=quaternion_of(pose.yaw))


def pose_from_ros(pose: geometry.Pose) -> Pose:
    return Pose(pose.position.x, pose.position.y, round(yaw_of(pose.orientation), YAW_DIGITS))


def _odometry(pose: Pose) -> Odometry:
    odometry = Odometry(child_frame_id="base_link")
    odometry.pose.pose = pose_to_ros(pose)
    return odometry


def _twist(velocity: Velocity) -> geometry.Twist:
    twist = geometry.Twist()
    twist.linear.x, twist.angular.z = float(velocity.linear_mps), float(velocity.angular_radps)
    return twist


def _sample_to_ros(sample: Sample) -> msg.RssiSample:
    return msg.RssiSample(
        header=Header(stamp=stamp_of(sample.time_s), frame_id=MAP_FRAME),
        robot=sample.robot,
        position=point_to_ros((sample.x, sample.y)),
        rssi_dbm=float(sample.rssi_dbm),
        sender_power_dbm=float(sample.sender_power_dbm),
        lost=sample.lost,
    )


def _sample_from_ros(sample: msg.RssiSample) -> Sample:
    time_s, at = seconds_of(sample.header.stamp), sample.position
    levels = (sample.rssi_dbm, sample.sender_power_dbm)
    return Sample(sample.robot, time_s, at.x, at.y, *levels, sample.lost)


def _battery_to_ros(battery: Battery) -> BatteryState:
    unmeasured = ("voltage", "temperature", "current", "charge", "capacity", "design_capacity")
    return BatteryState(
        percentage=float(battery.charge),
        power_supply_status=_STATUS_OF[battery.charging],
        present=True,
        **dict.fromkeys(unmeasured, math.nan),
    )


class BatteryGauge:
    """Reads one driver's BatteryState, which may count to 100, or leave fields NaN or zero.

    Only most of the earlier messages tell whether 1 is full or nearly flat, and only
    an earlier charge whether 0 is flat or never filled in.
    """

    def __init__(self) -> None:
        self._readings = self._in_percent = 0

    def read(self, state: BatteryState) -> Battery:
        is_idle = state.power_supply_status == BatteryState.POWER_SUPPLY_STATUS_NOT_CHARGING
        holding = is_idle and not state.current < -_IDLE_CURRENT_A
        return Battery(self._charge(state), self._charging(state), holding)

    def _charge(self, state: BatteryState) -> float:
        if 0 < state.percentage < math.inf:
            is_percent = state.percentage > _FULLEST
            is_percent |= 0 < self._readings < 2 * self._in_percent
            self._readings += 1
            self._in_percent += state.percentage > _FULLEST
            return float(min(state.percentage / (100 if is_percent else 1), 1.0))
        capacity = state.capacity if state.capacity > 0 else state.design_capacity
        if 0 < capacity < math.inf and 0 < state.charge < math.inf:
            return float(min(state.charge / capacity, 1.0))
        return 0.0 if state.percentage == 0 and self._readings else math.nan

    @staticmethod
    def _charging(state: BatteryState) -> bool | None:
        status, draining = state.power_supply_status, state.current < -_IDLE_CURRENT_A
        if status == BatteryState.POWER_SUPPLY_STATUS_FULL:
            return not draining
        if status != BatteryState.POWER_SUPPLY_STATUS_UNKNOWN:
            return bool(status == BatteryState.POWER_SUPPLY_STATUS_CHARGING)
        return not draining if abs(state.current) > _IDLE_CURRENT_A else None


def _poi_to_ros(poi: Poi) -> msg.Poi:
    return msg.Poi(
        name=poi.name,
        x=float(poi.x),
        y=float(poi.y),
        growth_rate=float(poi.growth_rate),
        gain_known=poi.gain_db is not None,
        gain_db=float(poi.gain_db or 0.0),
        robots=list(poi.service_rate),
        service_rates=[float(rate) for rate in poi.service_rate.values()],
        visit_s=float(poi.visit_s),
        yaw_rad_known=poi.yaw_rad is not None,
        yaw_rad=float(poi.yaw_rad or 0.0),
        max_revisit_s=float(poi.max_revisit_s) if poi.max_revisit_s < math.inf else 0.0,
        actions=list(poi.actions),
        max_delay_s=float(poi.max_delay_s) if poi.max_delay_s < math.inf else 0.0,
        max_backlog=float(poi.max_backlog) if poi.max_backlog < math.inf else 0.0,
    )


def _poi_from_ros(poi: msg.Poi) -> Poi:
    if len(poi.robots) != len(poi.service_rates):
        raise InputError("service_rates: must have one value for each of robots")
    return Poi(
        name=poi.name,
        x=poi.x,
        y=poi.y,
        growth_rate=poi.growth_rate,
        gain_db=poi.gain_db if poi.gain_known else None,
        service_rate=dict(zip(poi.robots, poi.service_rates, strict=True)),
        visit_s=poi.visit_s,
        yaw_rad=poi.yaw_rad if poi.yaw_rad_known or poi.yaw_rad else None,
        max_revisit_s=poi.max_revisit_s or math.inf,
        actions=tuple(poi.actions),
        max_delay_s=poi.max_delay_s or math.inf,
        max_backlog=poi.max_backlog or math.inf,
    )


def _plan_to_ros(issued: IssuedPlan) -> msg.Plan:
    message = codec_of(Plan).to_ros(issued.plan)
    message.version, message.issued_s = issued.version, float(issued.issued_s)
    message.epoch, message.closed = issued.epoch, list(issued.closed)
    message.reason, message.pois = issued.reason, [_poi_to_ros(poi) for poi in issued.pois]
    return message


def _plan_from_ros(message: msg.Plan) -> IssuedPlan:
    plan, pois = codec_of(Plan).from_ros(message), tuple(map(_poi_from_ros, message.pois))
    header = (message.version, message.issued_s, message.reason)
    return IssuedPlan(*header, plan, pois, message.epoch, tuple(message.closed))


def _prediction_to_ros(prediction: "Prediction") -> msg.GainPrediction:
    return msg.GainPrediction(
        mean_gain_db=array.array("d", prediction.mean_gain_db.tobytes()),
        sigma_db=array.array("d", prediction.sigma_db.tobytes()),
        safe_gain_db=array.array("d", prediction.safe_gain_db.tobytes()),
        station=prediction.station.tolist() if prediction.station.any() else [],
    )


def _forecast_to_ros(forecast: "Forecast") -> msg.ChannelMap:
    grid = forecast.grid
    return msg.ChannelMap(
        sample_count=int(forecast.sample_count),
        places=[point_to_ros(place) for place in forecast.places],
        at_places=_prediction_to_ros(forecast.at_places),
        origin=point_to_ros(grid.origin),
        resolution_m=grid.resolution,
        rows=grid.shape[0],
        columns=grid.shape[1],
        on_grid=_prediction_to_ros(forecast.on_grid),
        station_positions=[point_to_ros(at) for at in forecast.station_positions],
    )


def _forecast_from_ros(message: msg.ChannelMap) -> "Forecast":
    # These bring SciPy, which a robot's nodes have no use for.
    from dyncov_ros.channel.estimator import LAYERS, Prediction
    from dyncov_ros.channel.grid import Grid
    from dyncov_ros.protocol.forecast import Forecast

    def prediction(gains: msg.GainPrediction) -> Prediction:
        layers = {name: np.array(getattr(gains, name)) for name in LAYERS}
        return Prediction(**layers, station=np.array(gains.station, dtype=int))

    origin = (message.origin.x, message.origin.y)
    return Forecast(
        message.sample_count,
        tuple((place.x, place.y) for place in message.places),
        prediction(message.at_places),
        Grid(origin, message.resolution_m, (message.rows, message.columns)),
        prediction(message.on_grid),
        tuple((at.x, at.y) for at in message.station_positions),
    )


_CODECS: dict[Any, Codec] = {
    Point: Codec(geometry.Point, point_to_ros, lambda point: (point.x, point.y)),
    Pose: Codec(Odometry, _odometry, lambda odometry: pose_from_ros(odometry.pose.pose)),
    Velocity: Codec(
        geometry.Twist, _twist, lambda twist: Velocity(twist.linear.x, twist.angular.z)
    ),
    Sample: Codec(msg.RssiSample, _sample_to_ros, _sample_from_ros),
    Poi: Codec(msg.Poi, _poi_to_ros, _poi_from_ros),
    IssuedPlan: Codec(msg.Plan, _plan_to_ros, _plan_from_ros),
}
FORECAST = Codec(msg.ChannelMap, _forecast_to_ros, _forecast_from_ros)
NUMBER = Codec(Float64, lambda value: Float64(data=float(value)), lambda number: number.data)
TEXT = Codec(String, lambda text: String(data=text), lambda message: message.data)
BYTES = Codec(
    UInt8MultiArray,
    lambda data: UInt8MultiArray(data=array.array("B", data)),
    lambda message: bytes(message.data),
)
# A node hears at most one real battery, and simulated ones all count alike.
BATTERY = Codec(BatteryState, _battery_to_ros, BatteryGauge().read)
POSITIONS = Codec(
    geometry.PoseArray,
    lambda points: geometry.PoseArray(poses=[pose_to_ros(Pose(x, y, 0.0)) for x, y in points]),
    lambda message: tuple((pose.position.x, pose.position.y) for pose in message.poses),
)
STAMPED_VELOCITY = Codec(
    geometry.TwistStamped,
    lambda velocity: geometry.TwistStamped(twist=_twist(velocity)),
    lambda stamped: _CODECS[Velocity].from_ros(stamped.twist),
)
