"""A script that answers as `iw` does, so that no test touches a real radio."""

import json
import sys

PROGRAM = """
import json, pathlib, sys, time
file = pathlib.Path(__file__).with_name("driver.json")
driver, words = json.loads(file.read_text()), sys.argv[3:]
driver["calls"].append(sys.argv[1:])
time.sleep(driver.get("delay_s", 0))
error = None
if words[:3] == ["set", "txpower", "fixed"]:
    level = int(words[3]) / 100
    if driver.get("error"):
        error = driver["error"]
    elif level not in driver.get("takes", [level]):
        error = "Invalid argument (-22)"
    elif not driver.get("ignores"):
        driver["dbm"] = level - level % driver.get("step", 1)
elif words == ["info"]:
    print(f"Interface wlan0\\n\\ttype managed\\n\\ttxpower {driver['dbm']:.2f} dBm")
else:
    print(driver.get(" ".join(words), ""))
file.with_suffix(".new").write_text(json.dumps(driver))
file.with_suffix(".new").replace(file)
sys.exit(error and f"command failed: {error}")
"""
CONNECTED = "Connected to 02:00:00:00:00:01 (on wlan0)\n\tfreq: 2412\n\tsignal: -58 dBm\n"
PEER = (
    "Station 02:00:00:00:00:{} (on wlan0)\n\tbeacon signal avg:\t-11 dBm\n"
    "\tlast ack signal:-12 dBm\n\tsignal:  \t{} [-70, -72] dBm\n\tsignal avg:\t-13 [-14, -15] dBm\n"
)


def install_iw(folder, **traits):
    """Put the script into `folder`, with a driver of these traits. Returns its state's reader."""
    program, file = folder / "iw", folder / "driver.json"
    program.write_text(f"#!{sys.executable} -S\n{PROGRAM}")
    program.chmod(0o755)
    file.write_text(json.dumps({"calls": [], "dbm": 31, **traits}))
    return lambda: json.loads(file.read_text())
