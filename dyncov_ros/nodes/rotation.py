"""Yaw to quaternion and back."""

from geometry_msgs.msg import Quaternion

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except ImportError:
    # tf_transformations has no wheel. It wraps transforms3d, which puts w first.
    from transforms3d.euler import euler2quat, quat2euler

    def euler_from_quaternion(xyzw: list[float]) -> tuple[float, ...]:
        return tuple(quat2euler([xyzw[3], *xyzw[:3]]))

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> list[float]:
        w, x, y, z = euler2quat(roll, pitch, yaw)
        return [x, y, z, w]


def yaw_of(rotation: Quaternion) -> float:
    return float(euler_from_quaternion([rotation.x, rotation.y, rotation.z, rotation.w])[2])


def quaternion_of(yaw: float) -> Quaternion:
    x, y, z, w = map(float, quaternion_from_euler(0.0, 0.0, yaw))
    return Quaternion(x=x, y=y, z=z, w=w)
