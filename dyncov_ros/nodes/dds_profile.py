"""How Fast DDS is set up for our nodes. Other middleware ignores these variables."""

import os
from pathlib import Path
from typing import Literal

Reach = Literal["this_host", "network", "radio"]

_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="dyncov_ros" is_default_profile="true">
    <rtps>{}</rtps>
  </participant>
</profiles>
"""
# A localhost range still answers any host that has this one among its static peers.
_THIS_HOST = """
      <builtin><discovery_config>
        <ignoreParticipantFlags>FILTER_DIFFERENT_HOST</ignoreParticipantFlags>
      </discovery_config></builtin>
"""
# After the usual lease of 20 s, a robot that comes back into reach has to be discovered anew, which
# takes half a minute on a slow link. A message beyond one IP packet is lost with any of its parts.
_RADIO = """
      <builtin><discovery_config>
        <leaseDuration><sec>3600</sec></leaseDuration>
      </discovery_config></builtin>
      <propertiesPolicy><properties>
        <property><name>fastdds.max_message_size</name><value>1400</value></property>
      </properties></propertiesPolicy>
"""
# While processes start and end, Fast DDS may replace a shared-memory port that is in use. Its
# listener and its writers then hold different ones for good, and no message or error arrives.
# Choosing the transports would not do, since a localhost range adds shared memory to any choice.
_LISTEN_BY_UDP = """
      <defaultUnicastLocatorList><locator><udpv4/></locator></defaultUnicastLocatorList>
"""
_SETTINGS = {"this_host": _THIS_HOST, "network": "", "radio": _RADIO}


def profile_environment(folder: Path, reach: Reach, shared_memory: bool = False) -> dict[str, str]:
    """The variable that names a profile, which this writes into `folder`."""
    path = folder / f"{reach}{'_shared_memory' if shared_memory else ''}.xml"
    path.write_text(_PROFILE.format(_SETTINGS[reach] + ("" if shared_memory else _LISTEN_BY_UDP)))
    # Fast DDS 3 renamed the variable, and warns of the old one.
    old = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
    return {f"{'FASTRTPS' if old else 'FASTDDS'}_DEFAULT_PROFILES_FILE": str(path)}


def user_has_profile() -> bool:
    named = any(os.environ.get(f"{dds}_DEFAULT_PROFILES_FILE") for dds in ("FASTDDS", "FASTRTPS"))
    return named or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))
