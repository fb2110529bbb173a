"""What is simulated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scene:
    """A field in auditory cortex, imaged while tones are played. The defaults make the sample."""

    height: int = 80
    width: int = 80
    frames: int = 640
    fs: float = 8.0
    pixel_size: float = 1.6  # µm
    cells: int = 22
    silent: int = 3  # how many of the cells never fire
    dendrites: int = 3
    soma_diameter: float = 12.0  # µm
    spacing: float = 1.0  # least distance between somata, in diameters
    tau: float = 2.0  # s
    rise: float = 0.07  # s
    spike_size: float = 0.25  # dF/F
    photons: float = 6.0  # per pixel and frame, in the neuropil
    neuropil_swing: float = 0.12  # standard deviation of its dF/F
    motion: float = 1.5  # µm
    shear: float = 0.0  # µm between a frame's top and its middle, along x
    line_offset: float = 0.0  # px
    gain: float = 1.0  # pixel value per photon
    dark_level: float = 10.0
    bleaching: float = 0.08  # share lost by the end
