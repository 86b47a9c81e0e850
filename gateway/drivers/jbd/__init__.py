"""JBD (Jiabaida, Xiaoxiang, Overkill) battery management boards, over a serial port or Bluetooth."""
