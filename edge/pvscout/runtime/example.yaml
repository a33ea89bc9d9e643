# pvscout settings. Check them with `pvscout doctor --config FILE`.
# Only `camera` is needed. A line behind `#` shows its default, or an example where it says so.
# Relative paths count from the folder of this file.

# The name in topics and ids: letters, digits, - and _. By default the host's name.
# device: drone-1

# The inspection folder. By default `inspection` in the working directory.
# Earlier inspections move to earlier/ inside it; none is deleted.
# out: /media/stick/inspection

site:                                 # for the report's first page (examples)
  # name: Mill Lane                   # another name begins a new inspection
  # inspector: YOUR NAME
  # air_c: 24
  # wind_m_s: 3
  # cloud: clear
  # yield_kwh_per_kw: 1400            # a year; gives the losses in kWh
  # tariff_per_kwh: 0.12              # and in money
  # currency: EUR

camera:
  # lepton, boson, infiray (P2 Pro, TC001), mlx90640, uvc, rtsp, gstreamer, picamera2 or replay.
  # docs/cameras.md lists the keys of each.
  type: lepton
  # device: /dev/v4l/by-id/usb-GroupGets_PureThermal-video-index0   # by default found by USB id
  # hfov_deg: 57                      # the lens's horizontal field of view (example)
  # flip: none                        # horizontal or vertical, for a mirrored picture
  # rotate_deg: 0                     # 90, 180 or 270, clockwise
  # stall_s: 5                        # reopen after this long without a picture

# To try the service without a camera, put this in place of the section above:
#   camera: {type: replay, path: my-flight/, drop_frames: false}
# A payload that streams over the network:
#   camera: {type: rtsp, url: "rtsp://192.168.144.25:8554/video2", hfov_deg: 33}

# A second camera, which adds a photo to each finding.
# visible_camera:
#   type: picamera2                   # or uvc
#   size_wh: [1280, 720]

# MAVLink, for positions. Needs `pip install 'pvscout[mavlink]'`.
# telemetry:
#   url: /dev/ttyAMA0                 # /dev/serial0 before the Pi 5; or udpin:0.0.0.0:14550
#   baud: 57600
#   mount:
#     type: auto                      # fixed, stabilised or gimbal
#     pitch_deg: -90                  # straight down

# mqtt:
#   url: mqtt://192.168.1.10:1883     # mqtts:// for TLS, with ca_file, cert_file and key_file
#   username: drone-1
#   password_file: mqtt-password      # or PVSCOUT_MQTT_PASSWORD in the environment
#   pictures: true                    # false keeps them back for `pvscout flush`
#   commands: false                   # obey start, stop and snapshot
#   home_assistant: false             # announce the device there

handheld:                             # the live view; without this section there is none
  host: 127.0.0.1                     # 0.0.0.0 lets a phone in, by a link with a token
  port: 8081
  # token_file: handheld-token        # without it, the link changes at each start

service:
  # wait_for_start: false             # true records nothing until a start command
  # resume_within_h: 6                # after a longer break, a new inspection begins

survey:                               # docs/survey.md has the rest, and the limits for grading
  # panel_height_m: 0                 # above the take-off point: set it for roofs
  # site_plan: site.geojson           # keeps the tables' names from flight to flight (example)
  # module_power_w: 400               # for the estimate of lost power
  # irradiance_w_m2: 850              # normalises the temperature difference (example)
  # irradiance_log: irradiance.csv    # the same from a log (example)

vision:
  # model: /var/lib/pvscout/model     # by default the shipped one; see `pvscout install-model`
  # sensitivity: 1.0                  # above 1: fainter faults, and more false alarms
  # hotspots: unet                    # or saliency, which needs no training
  # delegate: libvx_delegate.so       # an external TFLite delegate (example)

pipeline:
  # threads: 2                        # by default the cores, three at most
  # key_frame_interval_s: 1.0         # 0 runs the networks on every frame of video
  # annotated: faults                 # which frames get a picture: faults, all or none

storage:
  # quota_mb: 4000                    # for one inspection; pictures give way, findings never
  # min_free_mb: 100

files:                                # for `pvscout inspect --config`; docs/files.md has the rest
  # palette: auto                     # such as black-hot
  # emissivity: 0.85                  # in place of a radiometric file's own (example)
  # flight_log: flight.tlog           # position, height and angles that files lack (example)
