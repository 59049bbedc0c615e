"""From the law's torque to a request of the actuator that points, which also cancels the others'."""

from adcs.control.requests import Demand, GimbalRequest, ThrustRequest, WheelRequest
from adcs.guidance.reference import Reference, TrackingError
from adcs.maths import quaternion
from adcs.maths.linear import cross
from adcs.maths.primitives import where
from adcs.navigation.attitude import AttitudeEstimate
from adcs.navigation.standby import Thrust
from adcs.sensors.magnetometer import CoilState, FieldReading
from adcs.sensors.wheels import WheelState


def point_with_wheels(
    demand: Demand, error: TrackingError, coils: CoilState, magnetic: FieldReading, thrust: ThrustRequest
) -> WheelRequest:
    unloading = cross(coils.dipole_body_am2, magnetic.body_t) + thrust.torque_body_nm
    return WheelRequest(torque_body_nm=where(error.valid, demand.torque_body_nm - unloading, 0.0))


def point_with_thrusters(demand: Demand, error: TrackingError, unloading: WheelRequest) -> ThrustRequest:
    return ThrustRequest(
        torque_body_nm=where(error.valid, demand.torque_body_nm - unloading.torque_body_nm, 0.0)
    )


def point_with_gimbals(
    demand: Demand, error: TrackingError, coils: CoilState, magnetic: FieldReading, fired: Thrust
) -> GimbalRequest:
    """It answers the pulses as they are fired, since one small pulse is much to a loop this slow."""
    unloading = cross(coils.dipole_body_am2, magnetic.body_t) + fired.torque_body_nm + fired.throttled_body_nm
    return GimbalRequest(torque_body_nm=where(error.valid, demand.torque_body_nm - unloading, 0.0))


def carry_momentum(
    reference: Reference, attitude: AttitudeEstimate, wheels: WheelState, demand: Demand
) -> Demand:
    """For a law that cancels nothing: the torque that holds the excess momentum as the reference turns."""
    rate = quaternion.rotate_back(attitude.q_body_to_eci, reference.rate_eci_rad_s)
    return Demand(torque_body_nm=demand.torque_body_nm + cross(rate, wheels.excess_body_nms))
