"""What is added to NumPy's dates, as in `days - 30 * DAY`. It deprecates a bare integer there."""

import numpy as np

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
