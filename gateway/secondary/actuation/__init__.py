"""From control's commands to each device's set-points: the genset sequence, contactors and limits."""
