"""Where channel samples come from, and how to predict from them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dyncov_ros.scenario.fields import Section, key


@dataclass(frozen=True, kw_only=True)
class ChannelParameters(Section):
    """The five parameters of the paper's Appendix A. The defaults are those of its Section 6."""

    gain_at_1m_db: float = key("Path gain one metre from the station.", -5.0)
    path_loss_exponent: float = key("2 in free space, more among obstacles.", 2.0, at_least=0)
    shadowing_db: float = key("Standard deviation of the shadowing.", 5.0, at_least=0)
    decorrelation_m: float = key("Distance over which shadowing fades to 1/e.", 30.0, above=0)
    multipath_db: float = key("Standard deviation of the multipath fading.", 2.0, at_least=0)


@dataclass(frozen=True, kw_only=True)
class SurveyColumns(Section):
    """A survey's columns by header, or by number from 1, where they are not the usual ones."""

    x: str | None = key("The x column.", None)
    y: str | None = key("The y column.", None)
    latitude: str | None = key("The latitude column.", None)
    longitude: str | None = key("The longitude column.", None)
    rssi_dbm: str | None = key("The column of levels.", None)
    transmitter: str | None = key("The column that says which station a row is of.", None)
    timestamp: str | None = key("The column of times.", None)


@dataclass(frozen=True, kw_only=True)
class ChannelSettings(Section):
    """The `channel` section."""

    survey: Path | None = key("A table of positions and levels, or a rosbag2 recording.", None)
    sender_power_dbm: float = key("Power of the surveyed sender: gain = RSSI - this.", 20.0)
    columns: SurveyColumns = key("The survey's columns: headers, or numbers.", SurveyColumns())
    transmitter: str | None = key("Read the rows of this access point, gateway or cell.", None)
    part: str | None = key("The sheet or the list to read, where there are several.", None)
    level: str | None = key("The floor to read, where a column names several.", None)
    topic: str | None = key("The topic to read from a recording; by default, every one.", None)
    field: str | None = key("The path of the level in that topic's messages, such as data.", None)
    pose_topic: str | None = key("The topic of a recording that says where the robot was.", None)
    synthetic_samples: int = key(
        "Draw a survey of this many samples from the simulated channel.", 0, at_least=0
    )
    floor_dbm: float | None = key("Readings at or below this only bound the level.", None)
    bound: Literal["calibrated", "gaussian"] = key(
        "Take the safe gain from held-out residuals, or from the paper's Gaussian.", "calibrated"
    )
    parameters: ChannelParameters | None = key("Use these instead of fitting them.", None)
    half_life_s: float | None = key("A sample's weight halves in this time.", None, above=0)
