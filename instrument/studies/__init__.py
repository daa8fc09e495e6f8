"""The studies of Cai et al., J. Chem. Phys. 154, 111105 (2021), redone on the emulator."""
