"""Tables that come in pieces, and are read in passes that each reduce them to something small."""

from ._passes import Passes, Reading, column_names, is_chunked
from ._sample_rows import Needs, SampleRows
