"""Sizes past which input is refused. Each is set above what users really bring; see docs/limits.md."""

MAX_SPAN_DAYS = 15 * 366
MAX_STEPS = 40_000_000
MAX_ROWS = 40_000_000
MAX_DATASET_ROWS = 400_000_000  # of one meter in NILMTK HDF5, which is averaged as it is read
MAX_FILE_BYTES = 4 * 2**30  # unpacked
MAX_WORKBOOK_BYTES = 512 * 2**20  # unpacked
MAX_XML_BYTES = 512 * 2**20  # unpacked
MAX_XML_ENTRIES = 200_000
MAX_HOME_OPTIONS_BYTES = 256 * 2**20  # the table of single homes' reading options
MAX_WATTS = 1_000_000.0

MIN_SAMPLE_PERIOD = 1
MAX_SAMPLE_PERIOD = 3600
MAX_SPACING = 3600  # the seconds between readings
MAX_COARSENESS = 5  # chains follow readings up to this many steps apart

MAX_APPLIANCES = 100
MAX_STATES = 20
MAX_CYCLES = 300
MAX_NAME_LENGTH = 200
MAX_ESTIMATES = 200_000_000  # steps times appliances
MAX_DAY_BYTES = 4 * 2**30  # that solving one day may need
SOLVE_SECONDS = 60.0  # that one solve may take, or for a large program,
SOLVE_SECONDS_PER_WEIGHT = 1e-3  # this for each transition weight

MAX_MODEL_BYTES = 32 * 2**20
MAX_NETWORKS = 16
MAX_MODEL_NESTING = 16
MAX_MODEL_VALUES = 1_000_000
