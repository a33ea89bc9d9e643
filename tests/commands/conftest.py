import numpy as np
import pytest

from pvscout.simulate.flight import SimulatedFlight


@pytest.fixture(scope="session")
def card(tmp_path_factory):
    """A folder of eight radiometric stills of a simulated plant with several faults."""
    folder = tmp_path_factory.mktemp("card")
    flight = SimulatedFlight(passes=1, length_m=40, fault_share=0.05, glints=False)
    for index in range(1, 9):
        np.save(folder / f"still_{index}.npy", flight.frame(index).pixels)
    return folder
