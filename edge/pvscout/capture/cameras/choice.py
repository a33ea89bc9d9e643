"""From settings to the camera that they describe."""

from pvscout.capture import settings as types
from pvscout.capture.cameras.camera import Camera
from pvscout.capture.cameras.mlx90640 import Mlx90640
from pvscout.capture.cameras.replay import Replay
from pvscout.capture.cameras.usb_cores import Boson, Infiray, Lepton
from pvscout.capture.cameras.video import VideoCamera


def camera_for(settings: types.CameraSettings) -> Camera:
    """Opens nothing yet. Raises SettingsError if the camera could never work here."""
    match settings:
        case types.LeptonSettings():
            return Lepton(settings)
        case types.BosonSettings():
            return Boson(settings)
        case types.InfiraySettings():
            return Infiray(settings)
        case types.Mlx90640Settings():
            return Mlx90640(settings)
        case types.ReplaySettings():
            return Replay(settings)
    return VideoCamera(settings)
