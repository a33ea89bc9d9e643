"""Training scenes for the U-Net: composed from module crops, or cut from real frames."""
